"""What imagined paths earn in each regime: while exploring, for the policy that will act, and from a log alone."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.filter import Filter
from rkhs_pi_agent.model.discounted.plant import PlantModel, Reward
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.model.finite_horizon.costs import fit_costs
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.solvers.discounted.bonus import Bonus
from rkhs_pi_agent.training.state import LearningState


@dataclass(frozen=True)
class Regime:
    """`Bonus` defines the information and the caution."""

    optimism: float  # the quantile of the values that an unknown state is worth
    information: float
    caution: float  # more keeps to slow gaits, and less lets the model be exploited
    prior: float = 0.0  # the weight of the `BehaviourPrior`, in deviations of the reward


EXPLORING, FINAL = Regime(0.9, 0.5, 0.12), Regime(0.5, 0.0, 0.2)
FROM_A_LOG = Regime(0.05, -2.0, 0.2, 0.5)  # its policy has never been tried, so it keeps to the data


def bonus_for(state: LearningState, model: PlantModel, windows: Windows, regime: Regime) -> Bonus:
    """Episodes often terminate at a contact, so the model's errors then earn and cost nothing.

    An ensemble's members restrain a policy that can be tried, and caution would only keep it from touching anything.
    """
    if model.termination:
        return Bonus(regime.information)
    is_cautious = not model.alternatives or regime is FROM_A_LOG or state.has_baseline
    weight = (regime is EXPLORING) * _curiosity(state, model) - is_cautious * regime.caution
    return Bonus.of(model.transition, windows[evenly(len(windows), 2_000)], regime.information, weight)


def _curiosity(state: LearningState, model: PlantModel) -> float:
    """Once a reward has been seen, every third policy has none, and goes after that reward alone."""
    settings, refits = state.tuning.exploration, int(2 * state.seen**0.5 / state.tuning.schedule.gap_per_root)
    if model.sparsity < 1 and refits % 3 == 0:
        return 0.0
    return settings.curiosity * 0.5 ** ((1 - model.sparsity) / settings.curiosity_halving)


def reward_for(state: LearningState, model: PlantModel, filter_: Filter | None) -> Reward:
    """The learned reward, or else minus the user's costs: of the next state, of the action, and of its move."""
    if model.reward and not state.cost:
        return model.reward
    control_cost, cost = _control_cost(state), state.cost

    def reward(next_states: Array, increments: Array, actions: Array) -> Array:
        states, levels = model.encoding.decode(next_states), actions
        costs: Array | float = cost(filter_.readings(states) if filter_ else states, 0) if cost else 0
        if model.moves:
            levels, costs = next_states[model.moves.last_action], costs + move_costs(state, filter_, actions.T)
        return model.reward_scale(-costs - control_cost(levels.T))

    return reward


def move_costs(state: LearningState, filter_: Filter | None, moves: Array) -> Array | float:
    """The user's, of a policy's outputs, (n, k)."""
    weights = state.problem.requirements.move_cost
    return 0.0 if weights is None or filter_ is None or filter_.rate is None else (filter_.rate * moves) ** 2 @ weights


def with_move_cost(reward: Reward, weight: float, rate: Array) -> Reward:
    return lambda states, increments, moves: (
        reward(states, increments, moves) - weight * ((rate * moves) ** 2).sum(axis=0)
    )


def with_limits(reward: Reward, state: LearningState, model: PlantModel, unit: float) -> Reward:
    """With a cost beyond each limit, so that the policy seldom needs the guard. `unit` is the reward's deviation."""
    required = state.problem.requirements
    if not required.limits:
        return reward
    weights = state.tuning.caution.penalty * unit / spread(state.sample.states[:, list(required.limits)].T)

    def limited(next_states: Array, increments: Array, actions: Array) -> Array:
        excess = required.excess(model.encoding.decode(next_states))
        return reward(next_states, increments, actions) - (excess.clip(0) @ weights).astype(np.float32)

    return limited


def running_rewards(sample: Sample) -> Array:
    """Each transition's reward, with the median in place of one that is unknown or paid on termination."""
    known = _shows_running_reward(sample)
    return -np.where(known, sample.costs, np.median(sample.costs[known]) if known.any() else 0)


def _control_cost(state: LearningState) -> ActionCost:
    """What is added to a given cost: as declared, or as an earlier task had it, or else as rewards show it."""
    rewarded = state.sample[_shows_running_reward(state.sample)]
    if known := state.problem.control_cost or (None if len(rewarded) else state.inherited_control_cost):
        return known
    if not len(rewarded):
        raise ValueError("no transition has a reward: give rewards, or both cost= and control_cost=")
    return fit_costs(rewarded, None, np.zeros((rewarded.states.shape[1], 1)), None, None)[0].without_state_cost()


def _shows_running_reward(sample: Sample) -> Array:
    """Whether each reward is known and not paid on termination, unless every transition terminates."""
    return np.isfinite(sample.costs) & (sample.ended.all() | ~sample.ended)

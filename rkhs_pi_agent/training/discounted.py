"""Learning with no horizon: a model of the plant, and policy iteration that goes on from one refit to the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.data.behaviour import effective_share, policy_ratios
from rkhs_pi_agent.data.chains import longest_episode, successors
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.problem import Clock
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.diagnosis.held_out import MIN_ROWS, reward_varies, validate_plant
from rkhs_pi_agent.diagnosis.learning_curve import progress, shortfall
from rkhs_pi_agent.model.discounted.plant import PlantModel, Reward, fit_plant, usable
from rkhs_pi_agent.model.discounted.reward import GivenReward
from rkhs_pi_agent.model.discounted.set_points import successes
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.model.finite_horizon.costs import fit_costs
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.solvers.discounted.bonus import Bonus
from rkhs_pi_agent.solvers.discounted.iteration import passive_policy, solve_discounted, starting_policy
from rkhs_pi_agent.solvers.discounted.origins import Origins
from rkhs_pi_agent.solvers.discounted.path_integral import Objective
from rkhs_pi_agent.solvers.discounted.prior import BehaviourPrior
from rkhs_pi_agent.solvers.discounted.riccati import or_riccati
from rkhs_pi_agent.solvers.discounted.shaping import shaped
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.solvers.policy import Policy
from rkhs_pi_agent.training.discounted_exploration import (
    EXPLORING,
    FINAL,
    FROM_A_LOG,
    RiskAttitude,
    around_policy,
    curiosity,
    undirected,
)
from rkhs_pi_agent.training.exploration import Behaviour
from rkhs_pi_agent.training.state import ExplorationState, LearningState, Solution


@dataclass(frozen=True)
class Schedule:
    first_refit: int = 100
    gap_per_root: float = 6  # refits come at gaps of this times √n
    steps_per_iteration: float = 11  # of the environment, for each iteration of the solver
    min_iterations: int = 8
    max_iterations: int = 300
    final_multiple: float = 3  # of the iterations, in the final solve
    look_ahead: float = 1 / 2  # 1 / (1 − γ), as a share of an episode
    min_look_ahead: float = 20  # steps
    max_look_ahead: float = 250
    unlimited_episode: int = 200  # steps, assumed until a time limit has been met


SCHEDULE = Schedule()


@dataclass(frozen=True)
class Discounted:
    state: LearningState

    def refit_gap(self, done: int) -> float:
        return SCHEDULE.gap_per_root * done**0.5 if done else SCHEDULE.first_refit

    def discount(self) -> float:
        if self.state.settings.gamma is not None:
            return self.state.settings.gamma
        if not len(self.state.buffer):
            return np.nan
        steps = SCHEDULE.look_ahead * self._episode_steps
        return 1 - 1 / min(max(steps, SCHEDULE.min_look_ahead), SCHEDULE.max_look_ahead)

    def refit(self) -> ExplorationState:
        model = self._model(exploring=True)
        policy = self._policy(model, exploring=True) if self.state.settings.exploration == "optimistic" else None
        if diagnosis := self._latest_validation():
            diagnosis = replace(diagnosis, effective_sample_share=self._sample_share(policy))
        return ExplorationState(self.state.seen, Clock(0.0, 1.0), model, policy, diagnosis)

    def solve(self) -> Solution:
        model = self._model(exploring=False)
        return Solution(self.state.seen, Clock(0.0, 1.0), self.discount(), self._policy(model, exploring=False), model)

    def behaviour(self, observations: Array) -> Behaviour:
        policy, model = self._last_policy, self._last_model
        if policy is None or model is None:
            return undirected(self.state.passive_actions(len(observations)), model)
        return around_policy(policy.act(observations), model, self.state.seen)

    def diagnose(self, refit: bool) -> tuple[Diagnosis | None, PlantModel, Sample]:
        """The held-out transitions are the latest. If the last fit saw them all, `refit` makes one that has not."""
        state, solution, sample = self.state, self.state.solution, self._sample
        diagnosis = self._latest_validation() or (
            None if refit or not state.exploration else state.exploration.diagnosis
        )
        if refit and not diagnosis:
            first = len(sample) * 4 // 5
            diagnosis = validate_plant(self._fit_model(sample[:first], None, first, exploring=False), sample, first)
        model = solution.model if solution and isinstance(solution.model, PlantModel) else self._model(exploring=False)
        if diagnosis:
            diagnosis = replace(
                diagnosis,
                effective_sample_share=self._sample_share(solution.policy if solution else None),
                progress=progress(sample),
                shortfall=shortfall(sample),
                horizons=len(sample) * (1 - self.discount()),
                episodes=max(float(sample.first.sum()), len(sample) / self._episode_steps),
                reward_varies=bool(sample.ended.any() or state.cost or reward_varies(sample)),
            )
        return diagnosis, model, sample

    def _latest_validation(self) -> Diagnosis | None:
        """Of the last fit's model, on the transitions that have come since."""
        state, model, first = self.state, self._last_model, len(self._sample) - self._new
        if not (model and first > 0 and self._new >= MIN_ROWS // 2 and state.seen - self._new > state.task_began):
            return None
        return validate_plant(model, self._sample, first)

    def _sample_share(self, policy: Policy | None) -> float:
        sample = self._sample[evenly(len(self._sample), 2_000)]
        planned = policy.act(sample.states, 0) if policy else self.state.passive_actions(len(sample))
        return effective_share(np.log(policy_ratios(sample, planned)))

    def _model(self, exploring: bool) -> PlantModel:
        state, last = self.state, self._last_model
        if last and not self._new and state.seen > state.task_began:
            return last
        return self._fit_model(self._sample, last, self._new, exploring)

    def _fit_model(self, sample: Sample, last: PlantModel | None, new: int, exploring: bool) -> PlantModel:
        state, rng = self.state, self.state.generator(2)
        learns = state.cost is None and (bool(np.isfinite(sample.costs).any()) or not state.task_began)
        steps, control_cost = self._episode_steps, state.problem.control_cost
        return fit_plant(sample, steps, control_cost, last, new, rng, learn_reward=learns, may_restart=exploring)

    def _policy(self, model: PlantModel, exploring: bool) -> StationaryPolicy:
        state, sample, rng = self.state, self._sample, self.state.generator(int(not exploring))
        windows = Windows.of(sample, successors(sample), model.encoding, model.repeat)
        rewards = _running_rewards(sample)[windows.rows[0]]
        if not exploring and state.cost is None and model.termination is None and not np.ptp(rewards):
            return passive_policy(model, rewards[0] / (1 - self.discount()))

        attitude = EXPLORING if exploring else FROM_A_LOG if np.isnan(sample.action_stds[-1]).all() else FINAL
        objective = self._objective(model, windows, rewards, attitude)
        origins = Origins(windows.states, rewards, sample.first[windows.rows[0]], model.domain, rng)
        if attitude.prior and not model.transition.is_linear:  # an affine model holds away from the data too
            free = state.problem.spaces.action_radius > 0
            objective = replace(objective, prior=BehaviourPrior.of(sample, model.encoding, free, attitude.prior, rng))
        start, iterations = self._start(objective, origins, exploring, rng)
        observed = self._weighted(windows, start)
        policy = solve_discounted(objective, origins, start, iterations, attitude.optimism, observed, rng)
        if model.termination or (model.transition.is_linear and np.ptp(rewards)):
            return or_riccati(policy, objective, sample, origins, rng)
        return policy

    def _start(
        self, objective: Objective, origins: Origins, exploring: bool, rng: np.random.Generator
    ) -> tuple[StationaryPolicy, int]:
        """The policy to improve on, which is the prior's mean or else the last one, and for how many iterations."""
        state, model, rank = self.state, objective.model, self.state.settings.rank
        if objective.prior:
            cloned = replace(passive_policy(model, 0.0), actor=objective.prior.mean)
            iterations = min(self._iterations(model, None, exploring), SCHEDULE.max_iterations)
            return starting_policy(model, origins, cloned, False, rank, rng), iterations
        last = self._last_policy if state.exploration and state.exploration.seen > state.task_began else None
        restarted = model is not self._last_model and not model.age
        return starting_policy(model, origins, last, restarted, rank, rng), self._iterations(model, last, exploring)

    def _objective(self, model: PlantModel, windows: Windows, rewards: Array, attitude: RiskAttitude) -> Objective:
        """What paths earn. Episodes often terminate at a contact, so the model's errors then earn and cost nothing."""
        exploring, reward, discount = attitude is EXPLORING, self._reward(model), self.discount() ** model.repeat
        scale = float(model.repeat * (rewards.std() or max(abs(rewards[0]), 1e-3)))
        bonus, ceiling = Bonus(attitude.information), np.inf
        if model.termination is None:
            refits = int(2 * self.state.seen**0.5 / SCHEDULE.gap_per_root)  # so far, by the schedule
            weight = exploring * curiosity(model, refits) - attitude.caution
            bonus = Bonus.of(model.transition, windows[evenly(len(windows), 2_000)], attitude.information, weight)
        elif model.reward and not exploring:  # what is left of the bonus would make termination look too dear
            ceiling = max(rewards.max() * model.repeat / (1 - discount), model.termination.high, 0)
        if exploring:
            rewarded = successes(self._sample, self._episode_steps)[windows.rows.max(axis=0)]
            reward = shaped(reward, windows, rewarded, model.set_points, scale / model.repeat)
        return Objective(model, reward, discount, scale, bonus, ceiling=ceiling)

    def _iterations(self, model: PlantModel, last: StationaryPolicy | None, exploring: bool) -> int:
        """In proportion to the transitions that the `last` policy has not seen."""
        if exploring and last and last.form is not None and model.is_linear_quadratic:
            return 1  # Riccati's solution is all but sure to be chosen again
        steps = max(self.refit_gap(len(self._sample)), self._new if last else len(self._sample))
        iterations = np.clip(steps / SCHEDULE.steps_per_iteration, SCHEDULE.min_iterations, SCHEDULE.max_iterations)
        multiple = (1 if exploring else SCHEDULE.final_multiple) + (last is None)
        return int(iterations * multiple)

    def _weighted(self, windows: Windows, policy: StationaryPolicy) -> tuple[Windows, Array] | None:
        """Some of the `windows`, and their importance ratios under `policy`."""
        if self.state.settings.weights == "none":
            return None
        few = windows[evenly(len(windows), 6_000)]
        rows, positions = np.unique(few.rows, return_inverse=True)
        steps = self._sample[rows]
        return few, policy_ratios(steps, policy.act(steps.states), np.where(few.rows < 0, -1, positions))

    def _reward(self, model: PlantModel) -> Reward:
        if model.reward and not self.state.cost:
            return model.reward
        return GivenReward(self.state.cost or _no_cost, self._control_cost(), model.encoding)

    def _control_cost(self) -> ActionCost:
        """What is added to a given cost: as declared, or as an earlier task had it, or else as rewards show it."""
        state, sample = self.state, self.state.sample()[1]
        rewarded = sample[_shows_running_reward(sample)]
        if known := state.problem.control_cost or (None if len(rewarded) else state.inherited_control_cost):
            return known
        if not len(rewarded):
            raise ValueError("no transition has a reward: give rewards, or both cost= and control_cost=")
        return fit_costs(rewarded, None, np.zeros((sample.states.shape[1], 1)), None, None)[0].without_state_cost()

    @cached_property
    def _sample(self) -> Sample:
        """With this task's costs, and without the far ends of runaway episodes."""
        sample = self.state.sample()[1]
        if self.state.cost:
            sample = replace(sample, costs=self.state.cost(sample.next_states, 0))
        return usable(sample)

    @cached_property
    def _episode_steps(self) -> int:
        """The time limit, up to 1,000 steps. While none has been met, it is taken to be well ahead."""
        longest = longest_episode(successors(self.state.sample()[1]))
        return min(
            longest if self.state.buffer.transitions.truncated.any() else max(2 * longest, SCHEDULE.unlimited_episode),
            1_000,
        )

    @property
    def _new(self) -> int:
        """The transitions that have come since the last fit."""
        return (
            self.state.seen - self.state.exploration.seen
            if self._last_model and self.state.exploration
            else len(self.state.buffer)
        )

    @property
    def _last_model(self) -> PlantModel | None:
        exploration = self.state.exploration
        return exploration.model if exploration and isinstance(exploration.model, PlantModel) else None

    @property
    def _last_policy(self) -> StationaryPolicy | None:
        exploration = self.state.exploration
        return exploration.policy if exploration and isinstance(exploration.policy, StationaryPolicy) else None


def _no_cost(states: Array, step: int) -> Array:
    return np.zeros(len(states))


def _shows_running_reward(sample: Sample) -> Array:
    """Whether each reward is known and not paid on termination, unless every transition terminates."""
    return np.isfinite(sample.costs) & (sample.ended.all() | ~sample.ended)


def _running_rewards(sample: Sample) -> Array:
    """Each transition's reward, with the median in place of one that is unknown or paid on termination."""
    known = _shows_running_reward(sample)
    return -np.where(known, sample.costs, np.median(sample.costs[known]) if known.any() else 0)

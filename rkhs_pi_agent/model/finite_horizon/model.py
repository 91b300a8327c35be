"""The model of a problem with a horizon: control-affine dynamics, the cost of each step, and termination.

Step i costs cᵢ(x, u) + qᵢ(x′): `control_cost` and `cost`. With H the Hessian of c in u, and Q the noise's covariance
as an action, the paper's class of problems has Q = λ H⁻¹, which gives the temperature λ.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.finite_horizon.control_cost import ControlCost
from rkhs_pi_agent.model.finite_horizon.costs import LearnedCost, fit_costs
from rkhs_pi_agent.model.finite_horizon.dynamics import Dynamics, fit_dynamics
from rkhs_pi_agent.model.finite_horizon.events import Event, fit_event
from rkhs_pi_agent.model.finite_horizon.settings import DYNAMICS
from rkhs_pi_agent.model.finite_horizon.termination import LogisticTermination, fit_termination, likely_ended
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.gp.regression import DOUBLE_ROUNDING

NO_COST = LearnedCost(None, False, (), ())


@dataclass(frozen=True)
class Model:
    dynamics: Dynamics
    control_cost: ControlCost
    cost: LearnedCost
    termination: LogisticTermination | None
    temperature: float  # the paper's λ; zero where the noise or the control cost is
    action_noise: float  # the noise, as a deviation of the action; zero outside the paper's class
    flat_reward: bool  # whether no state has yet looked better than another

    def survival(self, states: Array) -> Array:
        return 1 - self.termination.chance(states) if self.termination else np.ones(len(states))

    def without_state_costs(self) -> "Model":
        """For use with a cost function that stands for all of them."""
        termination = self.termination and replace(self.termination, cost=None)
        return replace(self, control_cost=self.control_cost.without_state_cost(), cost=NO_COST, termination=termination)

    def termination_cost(self, states: Array) -> Array:
        return self.termination.expected_cost(states) if self.termination else np.zeros(len(states))


def fit_model(
    sample: Sample,
    declared: ActionCost | None,
    previous: Model | None = None,
    inherited: Model | None = None,
    *,
    learn_cost: bool = True,
) -> Model:
    """`previous` shortens the search for kernels. `inherited` is the model of an earlier task."""
    dynamics = fit_dynamics(sample.states, sample.actions, sample.next_states, previous.dynamics if previous else None)
    termination = fit_termination(sample) if sample.ended.any() else None
    rewarded = sample[np.isfinite(sample.costs)]
    if len(rewarded) and (learn_cost or not declared):
        ended = likely_ended(termination, rewarded) if termination else rewarded.ended
        control_cost, cost = fit_costs(
            rewarded if ended.all() else rewarded[~ended],
            declared,
            dynamics.noise,
            (previous.control_cost, previous.cost) if previous else None,
            inherited.cost if inherited else None,
        )
    elif inherited:
        control_cost, cost = declared or inherited.control_cost, inherited.cost
    elif declared:
        control_cost, cost = declared, NO_COST
    else:
        raise ValueError("no transition has a reward: give rewards, or both cost= and control_cost=")

    temperature, action_noise = _noise_in_actions(dynamics, control_cost, sample)
    in_class = declared is not None and action_noise > DYNAMICS.min_action_noise
    model = Model(dynamics, control_cost, cost, None, temperature, action_noise * in_class, flat_reward=False)
    if termination:
        return replace(model, termination=replace(termination, cost=_termination_cost(model, rewarded[rewarded.ended])))
    return replace(model, flat_reward=learn_cost and _is_flat(model, rewarded))


def predicted_costs(model: Model, sample: Sample) -> Array:
    """The cost of each transition, (n,), without that of termination."""
    costs = np.empty(len(sample))
    steps = range(sample.steps.max(initial=0))
    changes = [step for step in steps if model.control_cost.timed or not model.cost.repeats(step)]
    stretches = np.searchsorted(changes, sample.steps)
    for rows in (stretches == each for each in np.unique(stretches)):
        step = int(sample.steps[rows][0])
        control_cost = model.control_cost.at(sample.states[rows], step)
        costs[rows] = control_cost(sample.actions[rows]) + model.cost(sample.next_states[rows], step)
    return costs


def _noise_in_actions(dynamics: Dynamics, control_cost: ControlCost, sample: Sample) -> tuple[float, float]:
    """The λ that best satisfies Q = λ H⁻¹, with Q the noise's covariance in the action; and its typical deviation."""
    few = sample[evenly(len(sample), 1_000)]
    affine_step = dynamics.at(few.states)
    to_action = dynamics.to_action(affine_step)
    noise = to_action @ dynamics.noise
    temperature = np.median((noise * (control_cost.curvature @ noise)).sum(axis=(-2, -1))) / len(control_cost.curvature)
    errors = to_action @ (few.next_states - affine_step(few.actions))[..., None]
    return float(temperature), float(np.median(np.abs(errors)) / ndtri(0.75))


def _termination_cost(model: Model, ended: Sample) -> Event | None:
    if not len(ended):
        return None
    return fit_event(ended.next_states, ended.costs - predicted_costs(model, ended), model.dynamics.noise)


def _is_flat(model: Model, sample: Sample) -> bool:
    if model.cost.events or not len(sample):
        return False
    few = sample[evenly(len(sample), 500)]
    by_state = model.control_cost.at(few.states, 0).base + model.cost(few.next_states, 0)
    return bool(by_state.std() <= 1e-3 * np.ptp(few.costs) + DOUBLE_ROUNDING * np.abs(few.costs).max())

"""The reward of a simulated step, as a function of the readings and the action."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rkhs_pi_agent.control.controller import at_steps
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.encoding import find_encoding
from rkhs_pi_agent.model.discounted.reward import fit_reward
from rkhs_pi_agent.model.discounted.set_points import SetPoints
from rkhs_pi_agent.model.finite_horizon.costs import missing_cost
from rkhs_pi_agent.model.finite_horizon.model import fit_model, predicted_costs
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.training.state import LearningState

Rewards = Callable[[Sample], Array]
MOST_ROWS = 2_000


def fit_rewards(state: LearningState, sample: Sample, rng: np.random.Generator) -> Rewards:
    """From the `sample`'s rewards, or else from the user's cost. It gives NaN if there is neither."""
    known = np.flatnonzero(np.isfinite(sample.costs))
    if not len(known):
        return partial(_given, state)
    if state.problem.horizon:
        model = fit_model(sample, state.problem.control_cost)
        return lambda steps: -predicted_costs(model, steps)
    with_errors = partial(_with_errors, state.identified.needs.tracked)
    rewarded = with_errors(sample[known[evenly(len(known), MOST_ROWS)]])
    encoding = find_encoding(rewarded, unwrapped=False)
    no_set_points = SetPoints.at_zero(encoding(rewarded.states), np.zeros(0, int))
    reward = fit_reward(rewarded, encoding, None, no_set_points, len(rewarded), None, rng)

    def rewards(steps: Sample) -> Array:
        steps = with_errors(steps)
        arrivals = encoding(steps.next_states)
        return reward(arrivals, arrivals - encoding(steps.states), steps.actions.T.astype(np.float32)).astype(float)

    return rewards


def _with_errors(tracked: Array, sample: Sample) -> Sample:
    """With each output's distance from the set point that the action was chosen for, whose kink a fit would miss."""
    aims, arrivals = sample.states[:, tracked[:, 1]], sample.next_states.copy()
    arrivals[:, tracked[:, 1]] = aims
    before, after = (np.hstack([each, np.abs(each[:, tracked[:, 0]] - aims)]) for each in (sample.states, arrivals))
    return replace(sample, states=before, next_states=after)


def _given(state: LearningState, steps: Sample) -> Array:
    if state.cost is None or state.cost.function is missing_cost:
        return np.full(len(steps), np.nan)
    control_cost = state.problem.control_cost or state.inherited_control_cost
    return -at_steps(state.cost, steps.next_states, steps.steps) - (control_cost(steps.actions) if control_cost else 0)

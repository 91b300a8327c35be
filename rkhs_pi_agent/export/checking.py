"""Comparing an export with its controller, along the buffer's episodes.

Both are told the buffered actions as the applied ones. Left to its own, a controller that integrates would add up its
rounding errors, with no plant to correct them.
"""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.buffer import Transitions
from rkhs_pi_agent.data.chains import ages, chains, linked
from rkhs_pi_agent.export.runtimes import Runtime
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.settings import MAX_HISTORY
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy

MAX_CHECKED = 20_000
LONGEST_STRETCH = 3 * MAX_HISTORY  # every ring of past changes goes round more than once
STRETCHES_AT_ONCE = 250


def errors(runtime: Runtime, controller: Controller, transitions: Transitions) -> Array:
    """For each observation that is checked, the largest difference as a share of the action's range."""
    rows = _stretches(controller, transitions)
    batches = np.array_split(rows, 1 + rows.shape[1] // STRETCHES_AT_ONCE, axis=1)
    return np.concatenate([_errors_along(batch, runtime, controller, transitions)[batch >= 0] for batch in batches])


def _stretches(controller: Controller, transitions: Transitions) -> Array:
    """Consecutive rows, (steps, stretches), and -1 after an episode's end. Without memory, each row stands alone."""
    if not controller.has_memory:
        return np.arange(len(transitions))[evenly(len(transitions), MAX_CHECKED)][None]
    untimed = replace(controller.problem, horizon=None, time_index=None)  # its sample leaves out no row
    following, preceding = linked(untimed.sample(transitions, controller.clock))
    age = ages(preceding)[0]
    length = min(int(age.max()) + 1, LONGEST_STRETCH)
    starts = np.flatnonzero(age % length == 0)
    return chains(following, starts[evenly(len(starts), MAX_CHECKED // length)], length)


def _errors_along(stretches: Array, runtime: Runtime, controller: Controller, transitions: Transitions) -> Array:
    spaces, count = controller.problem.spaces, stretches.shape[1]
    memory, history, found = runtime.start(count), None, []
    for rows in stretches:
        observations, applied = transitions.observations[rows], transitions.actions[rows].clip(-1, 1)
        history = controller.seeing(history, observations, np.zeros(count, bool))
        found.append(_differences(runtime.step(memory, observations), controller, history))
        history = history.doing(applied)
        unscaled = spaces.action_centre + spaces.action_radius * applied
        runtime.applied(memory, spaces.action.chosen(applied) if spaces.choices else unscaled)
    return np.array(found)


def _differences(actions: Array, controller: Controller, history: History) -> Array:
    """Rounding may break a tie between two options either way, so those differ by their probabilities."""
    spaces, policy = controller.problem.spaces, controller.policy
    if not np.isfinite(actions).all():
        return np.full(len(actions), np.nan)
    if spaces.choices and isinstance(policy, StationaryPolicy):
        leads = spaces.choices.leads(policy.mean_action(controller.states(history)))
        return (spaces.from_env(actions) * leads).max(axis=1)
    expected = controller.within_limits(history, controller.propose(history))
    return np.abs(spaces.from_env(actions) - expected * spaces.actions.free).max(axis=1) / 2

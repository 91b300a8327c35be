"""Tracking a number. The agent tracks entries, so the number is one while it is fitted, and is then built in."""

from dataclasses import replace

import numpy as np
from gymnasium.spaces import Box

from rkhs_pi_agent.filtering.filter import Filter, Readout
from rkhs_pi_agent.filtering.fitting import fit_filter
from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.numerics.arrays import Array, standardised
from rkhs_pi_agent.offline.plant_log import PlantLog
from rkhs_pi_agent.offline.signals import VALIDATION
from rkhs_pi_agent.training.learner import Learner
from rkhs_pi_agent.training.state import LearningState, Solution

NOISY = -0.15  # the correlation of successive one-step errors; a sensor's noise alone gives −0.5


def needs_memory(state: LearningState, has_only_targets: bool) -> bool:
    """Whether the controller has memory anyway, or the readings are not the plant's state.

    A linear model's errors alternate under a sensor's noise. It needs more lags under a load or a dead time, but also
    where the plant is not linear, so that counts only if the user has given nothing but the controlled readings.
    """
    history, sample = state.settings.history, state.sample
    if history == 0:
        return False
    if state.problem.requirements.concern_moves or fit_filter(state.identified, history, state.generator(3)):
        return True
    if has_only_targets and (state.identified.dead_time or len(state.identified.predictor.readout.lagged) > 1):
        return True
    sample = sample[: VALIDATION.max_rows]
    terms = standardised(np.hstack([sample.states, sample.actions]).T).T
    changes = standardised((sample.next_states - sample.states).T).T
    errors = changes - terms @ np.linalg.lstsq(terms, changes)[0]
    correlations = np.mean(errors[1:] * errors[:-1], axis=0) / (errors.var(axis=0) + 1e-6)
    return bool(correlations.min() < NOISY - 2 / np.sqrt(len(sample)))


def with_target_entries(log: PlantLog) -> PlantLog:
    """Each of the log's `fixed_targets` becomes a further entry, which its output tracks."""
    if not log.fixed_targets:
        return log
    transitions, size = log.transitions, len(log.columns.observations)
    targets = np.tile(list(log.fixed_targets.values()), (len(transitions), 1))
    before, after = (np.hstack([each, targets]) for each in (transitions.observations, transitions.next_observations))
    return replace(
        log,
        observation_space=Box(-np.inf, np.inf, before.shape[1:], np.float64),
        transitions=replace(transitions, observations=before, next_observations=after),
        track={output: size + index for index, output in enumerate(log.fixed_targets)} | log.track,
    )


def built_in(solution: Solution, targets: Array, learner: Learner) -> Solution:
    """The same controller for a `learner` whose observations lack any last entries that held `targets`."""
    controller = solution.controller
    assert controller.filter
    guard = controller.guard and replace(controller.guard, excess=_without(controller.guard.excess, targets))
    filter_ = _filter_without(controller.filter, targets)
    controller = replace(controller, problem=learner.problem, filter=filter_, guard=guard)
    return replace(solution, controller=controller, model=None)


def _filter_without(filter_: Filter, targets: Array) -> Filter:
    """It gives the same states: an error from a number is linear in the past, like the hidden state before it."""
    own, size = filter_.readout, len(filter_.readout.centre) - len(targets)
    is_fixed = filter_.tracked[:, 1] >= size
    outputs = filter_.tracked[is_fixed, 0]
    lagged, levels = (np.concatenate([each, each[..., outputs]], axis=-1) for each in (own.lagged, own.levels))
    errors = own.levels.shape[1] + np.arange(len(outputs))
    levels[outputs, errors] += 1
    levels[-1, errors] += own.centre[outputs] - targets
    readout = _without(replace(own, lagged=lagged, levels=levels), targets)
    return replace(
        filter_, readout=readout, tracked=filter_.tracked[~is_fixed], largest_change=filter_.largest_change[:size]
    )


def _without(readout: Readout, targets: Array) -> Readout:
    """A set point moves nothing, so its weights are zero."""
    size = len(readout.centre) - len(targets)
    entries, geometry = (
        size + np.arange(len(targets)),
        Geometry(readout.geometry.periods[:size], readout.geometry.circles),
    )
    lagged, levels = np.delete(readout.lagged, entries, axis=1), np.delete(readout.levels, entries, axis=0)
    return Readout(geometry, readout.centre[:size], readout.resting, lagged, levels)

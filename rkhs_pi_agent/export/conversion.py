"""A `Controller` as a `FlatController`."""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.control.guard import Guard
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.export.flat_controller import ActionUnits, FlatController, FlatFilter, FlatGuard, FlatReadout
from rkhs_pi_agent.export.flat_policy import Inputs
from rkhs_pi_agent.export.policy_conversion import entries_of, exportable, flatten_policy
from rkhs_pi_agent.filtering.filter import Filter, Readout
from rkhs_pi_agent.numerics.arrays import Array


def flatten(controller: Controller) -> FlatController:
    assert controller.policy
    problem, time_index = controller.problem, controller.problem.time_index
    spaces, rate = problem.spaces, problem.requirements.max_rate
    policy = flatten_policy(exportable(controller.policy), time_index, controller.clock)
    filter_ = _filter(controller.filter, time_index) if controller.filter else None
    origin = _origin(policy.inputs, filter_, spaces.observation_size)
    inputs = replace(policy.inputs, centre=policy.inputs.centre - origin[policy.inputs.entries])
    return FlatController(
        origin[: spaces.observation_size],
        replace(policy, inputs=inputs),
        ActionUnits(spaces.action_centre, spaces.action_radius, _action_bounds(spaces), spaces.choices),
        filter_,
        None if rate is None else np.minimum(rate, 2),
        _guard(controller.guard, time_index) if controller.guard else None,
    )


def _origin(inputs: Inputs, filter_: FlatFilter | None, observation_size: int) -> Array:
    """Of the whole state: the float32 nearest to a reading's centre, or zero where the value itself is needed."""
    origin = np.zeros(max(inputs.entries.max() + 1, observation_size))
    origin[inputs.entries] = inputs.centre.astype(np.float32)
    origin[observation_size:] = 0
    if frames := inputs.frames:
        origin[inputs.entries[frames.mask]] = origin[frames.newer[frames.mask]] = 0
    if filter_:
        origin[filter_.readout.circles] = origin[filter_.tracked[:, 1]] = 0
    return origin


def _filter(filter_: Filter, time_index: int | None) -> FlatFilter:
    own = filter_.readout
    lagged, levels = (_with_time(each, time_index, axis=-1) for each in (own.lagged, own.levels))
    most = float(np.finfo(np.float32).max)
    return FlatFilter(
        _readout(replace(own, lagged=lagged, levels=levels), time_index),
        entries_of(filter_.tracked, time_index),
        filter_.rate,
        _with_time(np.minimum(filter_.largest_change, most), time_index, value=most),
    )


def _guard(guard: Guard, time_index: int | None) -> FlatGuard:
    levels = guard.excess.levels.astype(float)
    levels[len(guard.excess.centre) : -1] -= guard.slopes.T
    return FlatGuard(_readout(replace(guard.excess, levels=levels), time_index), guard.slopes, guard.rounds)


def _readout(readout: Readout, time_index: int | None) -> FlatReadout:
    centre, of_actions = readout.centre.astype(np.float32).astype(float), np.zeros(len(readout.resting))
    levels = readout.levels.astype(float)
    levels[-1] += (centre - readout.centre) @ levels[: len(centre)]
    lagged, circles = _with_time(readout.lagged, time_index, axis=1), entries_of(readout.geometry.circles, time_index)
    depths = (np.arange(1, len(lagged) + 1)[:, None] * lagged.any(axis=2)).max(axis=0, initial=0)
    depths[circles[:, 0]] = 0  # a pair's turn is kept in its second entry
    return FlatReadout(
        np.append(_with_time(readout.geometry.periods, time_index), of_actions),
        circles,
        np.append(_with_time(centre, time_index), of_actions),
        readout.resting,
        _with_time(levels, time_index).T,
        depths,
        np.vstack([lagged[:depth, channel] for channel, depth in enumerate(depths)]),
    )


def _with_time(table: Array, time_index: int | None, axis: int = 0, value: float = 0.0) -> Array:
    return table if time_index is None else np.insert(table, time_index, value, axis=axis)


def _action_bounds(spaces: Spaces) -> Array:
    """Rounded inwards, since the nearest float32 may lie outside a float64 bound."""
    exact = np.array([spaces.action.low.ravel(), spaces.action.high.ravel()])
    rounded = exact.astype(np.float32)
    outside = (rounded < exact[0]) | (rounded > exact[1])
    return np.where(outside, np.nextafter(rounded, rounded[::-1]), rounded)

"""Logged arrays, checked and read as transitions."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rkhs_pi_agent.data.behaviour import categorical_stds
from rkhs_pi_agent.data.buffer import Transitions, actors_of
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.numerics.arrays import Array

OUTSIDE_BOUNDS_REMEDY = "convert them to the action space's units, or widen its bounds to what the plant received"


def from_arrays(
    spaces: Spaces,
    observations: Any,
    actions: Any,
    rewards: Any,
    next_observations: Any,
    terminated: Any = False,
    truncated: Any = False,
    action_means: Any = None,
    action_stds: Any = None,
    action_probabilities: Any = None,
) -> Transitions:
    """Every row is marked as an episode's first, until an `EpisodeTracker` links them."""
    starts, next_states = spaces.flatten(observations)[0], spaces.flatten(next_observations)[0]
    count, size = len(starts), spaces.action.size
    if len(next_states) != count or not count:
        raise ValueError(
            f"got {count} observations and {len(next_states)} next_observations: give one or more, as many of each"
        )
    if (action_means is None) != (action_stds is None):
        raise ValueError("action_means and action_stds go together: give both or neither")
    if (action_means if spaces.choices else action_probabilities) is not None:
        raise ValueError(
            "action_probabilities describes discrete actions, and action_means with action_stds continuous ones: "
            f"give the kind that suits {spaces.action.space()}"
        )

    def column(name: str, values: Any, width: int, shared: bool = False) -> Array:
        if values is None:
            return np.full((count, width), np.nan)
        array = np.array(values, dtype=float)
        if shared and array.size in (1, width):
            array = np.broadcast_to(array.ravel(), (count, width))
        if array.size != count * width or (count > 1 and len(array) != count):
            raise ValueError(f"{name} has shape {array.shape}: give {width} for each of the {count} observations")
        if not np.isfinite(array).all():
            raise ValueError(f"{name} holds NaN or infinity: drop those transitions")
        return array.reshape(count, width)

    ends = [
        np.nan_to_num(column(name, flags, 1, shared=True)[:, 0]) != 0
        for name, flags in (("terminated", terminated), ("truncated", truncated))
    ]
    taken = column("actions", np.asarray(actions, dtype=float), spaces.action.low.size)
    if spaces.choices:
        taken, given = spaces.from_env(taken), column("action_probabilities", action_probabilities, size, shared=True)
        means = _probabilities(spaces, given, taken)
        stds = categorical_stds(means)
    else:
        taken = _within_bounds(spaces, taken, action_stds is not None)
        means = spaces.from_env(column("action_means", action_means, size, shared=True))
        stds = np.abs(spaces.from_env(spaces.action_centre + column("action_stds", action_stds, size, shared=True)))
    return Transitions(
        observations=starts,
        actions=taken,
        action_means=means,
        action_stds=stds,
        costs=-column("rewards", rewards, 1)[:, 0],
        next_observations=next_states,
        first=np.ones(count, dtype=bool),
        terminated=ends[0],
        truncated=ends[1],
        actors=actors_of(stds),
    )


def with_behaviour(batch: Transitions, actions: Array, means: Array, stds: Array) -> Transitions:
    """Record the distribution of the exploring `actions`, (1, k), if they are those of the `batch`."""
    if len(batch) == 1 and np.isnan(batch.action_stds).all() and np.allclose(batch.actions, actions, 0, 1e-4):
        return replace(batch, action_means=means, action_stds=stds, actors=actors_of(stds))
    return batch


def check_not_overwritten(
    observations: Any, next_observations: Any, batch: Transitions, acted_on: Array | None
) -> None:
    """Refuses one array under both names, if it has changed since an action was chosen for it."""
    if acted_on is None or acted_on.shape != batch.observations.shape or batch.terminated.all():
        return
    if _share_memory(observations, next_observations) and not np.array_equal(acted_on, batch.observations):
        raise ValueError(
            "observations and next_observations are the same array, which was refilled in place, so the earlier "
            "reading is gone and nothing was buffered: copy each reading, as in `observation = reading.copy()`"
        )


def check_action_units(spaces: Spaces, actions: Array) -> None:
    """Refuses a whole log whose actions mostly lie outside the bounds, as those in other units would."""
    entry, share, bounds = _most_often_outside(spaces, actions)
    if share > 0.75:
        raise ValueError(
            f"{share:.0%} of the actions lie outside the bounds: entry {entry} runs from "
            f"{actions[:, entry].min():.4g} to {actions[:, entry].max():.4g}, and its bounds are {bounds}. "
            f"If the plant itself clipped them, clip them too; otherwise {OUTSIDE_BOUNDS_REMEDY}"
        )


def _probabilities(spaces: Spaces, given: Array, taken: Array) -> Array:
    """Of every option. For MultiBinary, those `given` are of a one. NaN, for unknown, passes."""
    assert spaces.choices
    if spaces.action.kind == "MultiBinary":
        given = np.stack([1 - given, given], axis=2).reshape(taken.shape)
    if (given < 0).any() or (np.abs(spaces.choices.sums(given) - 1) > 1e-3).any() or (given[taken > 0] == 0).any():
        raise ValueError(
            "action_probabilities must lie from 0 to 1, sum to one over each choice's options, and be above 0 for the "
            "option that was taken: correct them, or leave them out to have them estimated"
        )
    return given


def _within_bounds(spaces: Spaces, actions: Array, are_draws: bool) -> Array:
    """Scaled and clipped, as an environment would apply them. A known Gaussian's draws may well pass the bounds."""
    entry, share, bounds = _most_often_outside(spaces, actions)
    if share and not are_draws:
        amount = f"{share:.1%} of the" if len(actions) >= 10 else "some"
        warnings.warn(
            f"{amount} actions lie outside the bounds, {bounds} for entry {entry}, and are clipped. "
            f"Unless the plant clipped them too, {OUTSIDE_BOUNDS_REMEDY}",
            stacklevel=4,
        )
    return spaces.from_env(actions).clip(-1, 1)


def _most_often_outside(spaces: Spaces, actions: Array) -> tuple[int, float, str]:
    """That entry of the action, the share of the rows in which it passes its bounds, and those in words."""
    shares = (np.abs(spaces.from_env(actions)) > 1 + 1e-3).mean(axis=0)
    entry = int(shares.argmax())
    return entry, float(shares[entry]), f"{spaces.action.low.flat[entry]:g} to {spaces.action.high.flat[entry]:g}"


def _share_memory(first: Any, second: Any) -> bool:
    """Whether two observations are one array, or one dict, under two names."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return all(_share_memory(first[key], second.get(key)) for key in first)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return all(map(_share_memory, first, second))
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first.__array_interface__ == second.__array_interface__
    return first is second and not np.isscalar(first)

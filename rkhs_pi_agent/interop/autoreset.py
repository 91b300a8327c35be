"""Where a step led, when a vector environment has reset within that same step."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhs_pi_agent.data.spaces import Spaces, select
from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Step:
    """A copy of what a vector environment returned, in either library's convention."""

    observations: Any
    rewards: Array
    dones: Array
    finals: dict[int, Any]  # for each row that is done, its final observation, or None if the infos lack it


def gymnasium_step(result: Any) -> Step:
    observations, rewards, terminated, truncated, infos = result
    return _copied(observations, rewards, np.logical_or(terminated, truncated), infos)


def sb3_step(result: Any) -> Step:
    return _copied(*result)


def final_observation(info: Mapping[str, Any]) -> Any:
    """Under the name that Gymnasium 1, Gymnasium 0.29 or Stable-Baselines3 gives it."""
    return next((info[key] for key in ("final_obs", "final_observation", "terminal_observation") if key in info), None)


def next_observations(spaces: Spaces, before: Array, step: Step, inner: Step) -> tuple[Array, Array]:
    """Rows of next observations, and which of them are known. `inner` is the same step beneath all vector wrappers."""
    rows = spaces.flatten(step.observations)[0]
    known = np.ones(len(rows), dtype=bool)
    for row, final in step.finals.items():
        if final is None:
            cause = "the vector environment gives no final observation: put it in the info"
        elif _same(final, inner.finals.get(row)) and not _same(
            select(step.observations, row), select(inner.observations, row)
        ):
            cause = "a vector wrapper changes observations but not the final one: wrap each environment instead"
        elif np.array_equal(last := spaces.flatten(final)[0][0], rows[row]) and (last != before[row]).any():
            cause = "the final observation equals the next first one: if reset() refills one array, return copies"
        else:
            rows[row] = last
            continue
        known[row] = False
        warnings.warn(f"an episode's last transition is left out, because {cause}", stacklevel=2)
    return rows, known


def _copied(observations: Any, rewards: Any, dones: Any, infos: Any) -> Step:
    finals = {}
    for row in np.flatnonzero(dones).tolist():
        if isinstance(infos, Mapping):
            batch = final_observation(infos)
            finals[row] = None if batch is None else deepcopy(select(batch, row))
        else:
            finals[row] = deepcopy(final_observation(infos[row]))
    return Step(deepcopy(observations), np.array(rewards, dtype=float), np.array(dones, dtype=bool), finals)


def _same(first: Any, second: Any) -> bool:
    """To single precision, since a vector environment may cast its batch."""
    if isinstance(first, Mapping) or isinstance(second, Mapping):
        alike = isinstance(first, Mapping) and isinstance(second, Mapping) and first.keys() == second.keys()
        return alike and all(_same(first[key], second[key]) for key in first)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if second is None or isinstance(second, tuple) or np.shape(first) != np.shape(second):
        return False
    return bool(np.allclose(first, second, rtol=1e-6, atol=0))

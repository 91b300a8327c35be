"""The transitions seen so far."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array

MAX_BYTES = 2**30
LOGGED, EXPLORING, BASELINE, FIRST_TRIAL = range(4)
"""Who chose an action: someone else, an exploring policy, the baseline, or that number's candidate on its trial."""


@dataclass(frozen=True)
class Transitions:
    """A batch of transitions, one to a row. Observations are flat and actions scaled to [-1, 1].

    The behaviour policy drew from a Gaussian with `action_means` and `action_stds`; `actions` holds
    the draw after clipping, as it was applied. Discrete actions are one-hot, so their means are the probabilities.
    """

    observations: Array
    actions: Array
    action_means: Array
    action_stds: Array
    costs: Array
    next_observations: Array
    first: Array
    terminated: Array
    truncated: Array
    actors: Array

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, rows: Any) -> "Transitions":
        return Transitions(*(column[rows] for column in self.columns()))

    def columns(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]


def actors_of(action_stds: Array) -> Array:
    """For rows that come without: one whose behaviour policy is known was exploring."""
    return np.where(np.isnan(action_stds).all(axis=1), LOGGED, EXPLORING).astype(np.int32)


class Buffer:
    """Keeps the latest `capacity` transitions, oldest first. A row is never overwritten, so a view stays true."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._columns: list[Array] = []
        self._end = 0

    def __len__(self) -> int:
        return min(self.capacity, self._end)

    def add(self, *row: Any) -> None:
        """Add one transition, given in the order of the fields of `Transitions`."""
        if not self._columns or self._end == len(self._columns[0]):
            self._make_room([np.asarray(each)[None] for each in row])
        for column, value in zip(self._columns, row, strict=True):
            column[self._end] = value
        self._end += 1

    def extend(self, batch: Transitions) -> None:
        added = batch[-self.capacity :].columns()
        if not self._columns:
            self._columns, self._end = added, len(added[0])
            return
        if self._end + len(added[0]) > len(self._columns[0]):
            self._make_room(added)
        for column, values in zip(self._columns, added, strict=True):
            column[self._end : self._end + len(values)] = values
        self._end += len(added[0])

    @property
    def transitions(self) -> Transitions:
        if not self._end:
            raise ValueError("the agent holds no transitions yet: call learn() or observe() first")
        return Transitions(*(column[self._end - len(self) : self._end] for column in self._columns))

    def _make_room(self, added: list[Array]) -> None:
        kept = self.transitions.columns() if self._end else [each[:0] for each in added]
        size = len(self) + max(len(self) // 2, len(added[0]))
        columns = [np.empty((size, *each.shape[1:]), float if each.dtype.kind == "f" else each.dtype) for each in kept]
        for column, values in zip(columns, kept, strict=True):
            column[: len(values)] = values
        self._columns, self._end = columns, len(self)


def most_transitions(observation_size: int, action_size: int) -> int:
    return MAX_BYTES // (8 * (2 * observation_size + 3 * action_size + 4))


def check_capacity(capacity: int, most: int) -> None:
    if capacity > most:
        raise ValueError(
            f"a buffer of {capacity:,} such transitions would pass 1 GiB: set buffer_size to {most:,} or less"
        )

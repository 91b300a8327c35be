"""Transitions as the numerics see them: states without their time entry, and numbered steps."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Sample:
    """One transition to a row. Actions are scaled to [-1, 1]; a cost of NaN was not seen."""

    states: Array
    actions: Array
    action_means: Array
    action_stds: Array
    costs: Array
    next_states: Array
    steps: Array  # all zero in a stationary problem
    first: Array  # whether the transition began an episode
    ended: Array  # whether it terminated one, other than by reaching the horizon
    actors: Array  # who chose the action, as in `Transitions`

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, rows: Any) -> "Sample":
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self
        return Sample(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def starts(self) -> Array:
        """The states that episodes began in, or the earliest ones if no beginning was seen."""
        return self.states[self.first if self.first.any() else self.steps == self.steps.min()]


def with_time(states: Array, steps: Array | int) -> Array:
    return np.column_stack([states, np.broadcast_to(steps, len(states))])

"""A `Controller` as the tables that both exports are made from.

The state begins with an entry for each of the observation's, the time included, less `origin`. That is subtracted
first, and the past is kept as changes, so a large offset in a reading costs no further digit of float32.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.export.flat_policy import FlatPolicy
from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class FlatReadout:
    """A `Readout` of c channels: the observation's entries, and then the last scaled action's."""

    periods: Array  # (c,)
    circles: Array  # (pairs, 2)
    centre: Array  # (c,)
    resting: Array  # (actions,)
    levels: Array  # (m, c + 1): the weights of the channels less `centre`, and a constant
    depths: Array  # (c,): how many of each channel's latest changes have any weight
    lagged: Array  # (sum of depths, m): the weights of those, channel by channel and newest first

    @property
    def channels(self) -> Array:
        """Those whose changes are kept."""
        return np.flatnonzero(self.depths)


@dataclass(frozen=True)
class FlatFilter:
    readout: FlatReadout
    tracked: Array  # (t, 2): each output, and its set point
    rate: Array | None  # (actions,): the move that an output of one stands for; None if the policy sets the action
    largest_change: Array  # (observation,): beyond which a new episode must have begun


@dataclass(frozen=True)
class FlatGuard:
    """The constraints are `excess` + `slopes` · action ≤ 0."""

    excess: FlatReadout
    slopes: Array  # (m, actions)
    rounds: int


@dataclass(frozen=True)
class ActionUnits:
    """Between scaled actions and the environment's."""

    centre: Array  # (actions,)
    radius: Array
    bounds: Array  # (2, actions), as float32 within the environment's
    choices: Choices | None = None  # then a scaled action is one-hot, and `bounds` has a column for each choice

    @property
    def size(self) -> int:
        """The entries of the environment's action."""
        return self.bounds.shape[1]

    @property
    def option_values(self) -> Array:
        assert self.choices
        return self.bounds[0, self.choices.owners] + self.choices.options

    @property
    def factors(self) -> Array:
        """One over the radius, or zero where the bounds meet."""
        return 1 / np.where(self.radius > 0, self.radius, np.inf)


@dataclass(frozen=True)
class FlatController:
    origin: Array  # (observation,)
    policy: FlatPolicy
    units: ActionUnits
    filter: FlatFilter | None
    max_rate: Array | None  # (actions,), scaled
    guard: FlatGuard | None

    @property
    def observation_size(self) -> int:
        return len(self.origin)

    @property
    def action_size(self) -> int:
        """Of a scaled action."""
        return len(self.units.centre)

    @property
    def readouts(self) -> dict[str, FlatReadout]:
        """Each has its own past, as the two may differ in what they take for an angle and for the action at rest."""
        of_filter = {"filter": self.filter.readout} if self.filter else {}
        return of_filter | ({"guard": self.guard.excess} if self.guard else {})

    @property
    def has_memory(self) -> bool:
        return bool(self.readouts) or self.max_rate is not None

"""States as the regressions see them: centred float32 columns, without the artefacts of raw sensors.

An angle becomes its cosine and sine. An older frame of a stack becomes its difference from the next newer one: the
speed is all in that small difference. A dimension that is constant but for round-off becomes zero.
Where many are constant, redundant or mere noise, those are left out.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.angles import unwrapped_periods, wrap, wrap_periods
from rkhs_pi_agent.filtering.frames import frame_padding, newer_frames
from rkhs_pi_agent.filtering.redundancy import FEWEST, Redundancy, is_noise
from rkhs_pi_agent.numerics.arrays import Array, evenly, magnitude


@dataclass(frozen=True)
class Encoding:
    """Each array has one value for each of the state's d dimensions."""

    centre: Array
    periods: Array  # zero for a dimension that is no angle, or is an older frame
    newer: Array  # the dimension whose value this one takes a step later; -1 if it is no older frame
    padding: Array  # what an older frame holds until it has been filled; NaN if that is the first reading
    constant: Array
    unit: Array
    redundancy: Redundancy | None = None

    def __call__(self, states: Array) -> Array:
        """(n, d) -> (plain + 2 angles, n): the `plain` dimensions, then the cosines, then the sines."""
        values = states - self.centre
        values[:, self.constant] = 0
        if len(older := self.older):
            differences = wrap(states[:, self.newer[older]] - states[:, older], self.frame_periods[older])
            values[:, older] = np.where(states[:, older].astype(np.float32) == self.padding[older], 0, differences)
        values = (values / self.unit).T
        if len(self.angles):
            phases = values[self.angles] * (2 * np.pi / self.periods[self.angles, None])
            values = np.concatenate([values[self.plain], np.cos(phases), np.sin(phases)])
        elif self.redundancy:
            values = values[self.plain]
        return np.ascontiguousarray(values, np.float32)

    def decode(self, points: Array) -> Array:
        """The inverse, with each angle within half a period of its centre."""
        plain, count = self.plain, len(self.angles)
        values = np.zeros((len(plain), points.shape[1]))
        values[plain], cosines, sines = np.split(points, [plain.sum(), plain.sum() + count])
        values[self.angles] = np.arctan2(sines, cosines) * self.periods[self.angles, None] / (2 * np.pi)
        values *= self.unit[:, None]
        states = values + self.centre[:, None]
        for _ in self.older:  # each round reaches one frame further back
            states[self.older] = states[self.newer[self.older]] - values[self.older]
        if self.redundancy:
            self.redundancy.restore(states)
        return states.T

    def rows(self, dimensions: Array) -> Array:
        """Where plain dimensions are in the encoded state."""
        return np.cumsum(self.plain)[dimensions] - 1

    def without_redundancy(self, sample: Sample, count: int, unwanted: Array | bool = False) -> "Encoding":
        """Among the first `count` dimensions, but for angles and frames. The `unwanted` ones are left out too."""
        dimensions = np.arange(len(self.centre))
        eligible = (dimensions < count) & (self.periods == 0) & (self.newer < 0) & ~np.isin(dimensions, self.newer)
        if eligible.sum() <= FEWEST:
            return self
        readings = np.vstack([sample.starts, sample.next_states])
        idle = self.constant | (np.ptp(readings, axis=0) == 0) | is_noise(sample) | unwanted
        return replace(self, redundancy=Redundancy.of(readings, idle, eligible))

    @cached_property
    def left_out(self) -> Array:
        return np.isin(np.arange(len(self.centre)), self.redundancy.dimensions if self.redundancy else ())

    @cached_property
    def plain(self) -> Array:
        """Whether each dimension is kept, and is no angle."""
        return (self.periods == 0) & ~self.left_out

    @cached_property
    def angles(self) -> Array:
        return np.flatnonzero(self.periods)

    @cached_property
    def older(self) -> Array:
        return np.flatnonzero(self.newer >= 0)

    @cached_property
    def frame_periods(self) -> Array:
        """`periods`, with each older frame's taken from the newest."""
        periods = self.periods.copy()
        for _ in self.older:
            periods[self.older] = periods[self.newer[self.older]]
        return periods

    def equals(self, other: "Encoding") -> bool:
        names = ["left_out", *(each.name for each in fields(self) if each.name != "redundancy")]
        return all(np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True) for name in names)

    def has_structure_of(self, other: "Encoding") -> bool:
        """Whether it already has the angles and frames that `other` has, and drops nothing that varies there."""
        lacking = (other.periods > 0) & (self.periods == 0) | (self.newer != other.newer)
        return not (lacking | self.constant & ~other.constant | self.left_out & ~other.left_out).any()


def find_encoding(sample: Sample, unwrapped: bool) -> Encoding:
    """Find the frames and the angles that wrap; with `unwrapped`, also the angles that count on past a turn."""
    low = np.minimum(sample.states.min(axis=0), sample.next_states.min(axis=0))
    high = np.maximum(sample.states.max(axis=0), sample.next_states.max(axis=0))
    size = np.maximum(-low, high)
    constant = high - low <= np.maximum(1e-6 * size, min(1e-13 * size.max(), 1e-14))
    newer = newer_frames(sample.states, sample.next_states)
    periods = np.where(newer < 0, wrap_periods(sample.states, sample.actions, sample.next_states), 0)
    unit = magnitude(np.where((periods > 0) | constant | (size > 0.5) & (size < 1.001), 1, high - low))
    kept = (size < 1.001) & (unit == 1) & (periods == 0) & ~constant  # a circle stays one
    centre = np.where(kept, 0, (low + high) / 2)
    if unwrapped:
        periods = unwrapped_periods(sample[evenly(len(sample), 1_500)], periods, newer < 0)
    return Encoding(centre, periods, newer, frame_padding(sample, newer), constant, np.where(periods > 0, 1, unit))

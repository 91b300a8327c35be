"""What the entries of a reading are: plain numbers, angles that wrap, or the cosine and sine of one angle."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.angles import unwrapped_periods, wrap, wrap_periods
from rkhs_pi_agent.numerics.arrays import Array, evenly


@dataclass(frozen=True)
class Geometry:
    """Readings are (..., d). A pair's change is one turn, kept in its second entry, so that a speed is linear in it."""

    periods: Array  # (d,): zero unless the entry is an angle that wraps
    circles: Array  # (pairs, 2)

    @classmethod
    def of(cls, sample: Sample, unwrapped: bool) -> "Geometry":
        """With `unwrapped`, an angle may also count on past a turn."""
        periods = wrap_periods(sample.states, sample.actions, sample.next_states)
        if unwrapped:
            periods = unwrapped_periods(sample[evenly(len(sample), 1_500)], periods, periods == 0)
        return cls(periods, _circles(sample.next_states))

    def change(self, before: Array, after: Array) -> Array:
        changes = wrap(after - before, self.periods) if self.periods.any() else after - before
        for first, second in self.circles:
            changes[..., first] = 0
            changes[..., second] = before[..., first] * after[..., second] - before[..., second] * after[..., first]
        return changes

    def moved(self, readings: Array, changes: Array) -> Array:
        """The `readings` after the `changes`, with each pair on its unit circle."""
        moved = readings + changes
        for first, second in self.circles:
            angles = np.arctan2(readings[..., second], readings[..., first]) + changes[..., second]
            moved[..., first], moved[..., second] = np.cos(angles), np.sin(angles)
        return moved


def _circles(readings: Array) -> Array:
    """The pairs whose squares each vary far more than their sum, which is one."""
    squares = readings[evenly(len(readings), 1_000)].clip(-2, 2).T ** 2
    misses = cdist(squares, 1 - squares) / np.sqrt(squares.shape[1])
    spreads = squares.std(axis=1)
    ratios, pairs = (misses + 1e-12) / (np.minimum(spreads[:, None], spreads) + 1e-300), []
    np.fill_diagonal(ratios, np.inf)
    while ratios.min() < 0.35:
        pairs.append(pair := sorted(divmod(int(ratios.argmin()), len(ratios))))
        ratios[pair], ratios[:, pair] = np.inf, np.inf
    return np.array(pairs, int).reshape(-1, 2)

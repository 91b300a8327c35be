"""The state domain: a box around the data, the unit circles that pairs of dimensions keep to, and binary dimensions."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, columns, evenly, is_binary


@dataclass(frozen=True)
class Domain:
    low: Array  # (d, 1)
    high: Array  # (d, 1)
    circles: Array  # (pairs, 2): the rows of a cosine and its sine
    binary: Array  # (b,): the rows that take only two values, such as a contact switch's
    levels: Array  # (2, b, 1): those values

    @classmethod
    def around(cls, points: Array, margin: float) -> "Domain":
        """Of `points`, (d, n), with each side of the box moved out by `margin` times its width."""
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        squares = columns(points, evenly(points.shape[1], 200)).astype(float) ** 2
        misses, ranges = np.abs(squares[:, None] + squares - 1).max(axis=2), np.ptp(squares, axis=1)
        ranges = np.minimum(ranges[:, None], ranges)  # near rest, the parts of a quaternion are close to circles too
        circles = np.argwhere(np.triu((misses < np.minimum(1e-3, ranges / 10)) & (ranges > 3e-6), 1))
        binary = np.flatnonzero(is_binary(points))
        levels = np.stack([low[binary], high[binary]])
        return cls(low - margin * (high - low), high + margin * (high - low), circles, binary, levels)

    def project(self, points: Array) -> Array:
        """Move `points`, (d, n), into the domain, in place."""
        np.minimum(np.maximum(points, self.low, out=points), self.high, out=points)
        for pair in self.circles:
            cosines, sines = points[pair[0]], points[pair[1]]
            radii = np.sqrt(cosines * cosines + sines * sines + 1e-12)
            cosines /= radii
            sines /= radii
        return points

    def round(self, points: Array, draws: Array) -> None:
        """Set binary dimensions to either value, in place, by uniform `draws`, (b, n), so that their mean is kept.

        Left between the two, a switch would drift on by the model's small errors, through states that cannot occur.
        """
        low, high = self.levels
        points[self.binary] = np.where(points[self.binary] > low + draws * (high - low), high, low)

"""The state domain: a box around the data, the unit circles that pairs of dimensions keep to, and binary dimensions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, columns, evenly, is_binary
from rkhs_pi_agent.numerics.expansion.compiling import compiled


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
        """`points`, (d, n), moved into the domain: in place, if they are float32 and stored by rows."""
        if len(points) != len(self.low):
            raise ValueError(f"the domain has {len(self.low)} dimensions, got {len(points)}")
        points = np.ascontiguousarray(points, np.float32)
        _project(points, *self._checked)
        return points

    def round(self, points: Array, draws: Array) -> None:
        """Set binary dimensions to either value, in place, by uniform `draws`, (b, n), so that their mean is kept.

        Left between the two, a switch would drift on by the model's small errors, through states that cannot occur.
        """
        low, high = self.levels
        points[self.binary] = np.where(points[self.binary] > low + draws * (high - low), high, low)

    @cached_property
    def _checked(self) -> tuple[Array, Array]:
        """The box, (d, 2), and the circles. They may come from a file, and the compiled loop checks no bounds."""
        circles = np.arange(len(self.low))[self.circles.astype(int).reshape(-1, 2)]
        return np.ascontiguousarray(np.hstack([self.low, self.high]).reshape(len(self.low), 2), np.float32), circles


@compiled
def _project(points: Array, box: Array, circles: Array) -> None:
    for row in range(len(points)):
        low, high = box[row, 0], box[row, 1]
        for n in range(points.shape[1]):
            points[row, n] = min(max(points[row, n], low), high)
    for pair in range(len(circles)):
        cosines, sines = points[circles[pair, 0]], points[circles[pair, 1]]
        for n in range(len(sines)):
            radius = np.sqrt(cosines[n] * cosines[n] + sines[n] * sines[n] + np.float32(1e-12))
            cosines[n] /= radius
            sines[n] /= radius

"""A kernel expansion under a sum of kernels, each with its own low-rank metric and its own landmarks.

    f(x) = Σ_g Σⱼ w_gj / (1 + |P_g x − z_gj|²)² + A x + b

Each term is a rational-quadratic kernel on a few linear combinations of the inputs, so the sum can follow a
function of many inputs that is made of simpler parts. Points are the columns of float32 arrays.
"""

from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, columns
from rkhs_pi_agent.numerics.expansion import fused
from rkhs_pi_agent.numerics.expansion.fused import LANDMARKS_PER_METRIC

METRIC_RANK = 8
INVERSE_WIDTH = 0.2  # of a new metric, along each of its axes, in standard deviations


@dataclass(frozen=True)
class KernelExpansion:
    """With d inputs, m outputs, g metrics of rank p, and r landmarks in all."""

    centre: Array  # (d,); the other parameters act on (x − centre) / scale
    scale: Array  # (d,)
    projections: Array  # (g p, d + 1); the last column is an offset
    landmarks: Array  # (r, p), in projected coordinates
    weights: Array  # (m, r + d + 1): w, A and b

    @classmethod
    def constant(cls, inputs: int, value: Array) -> "KernelExpansion":
        """f(x) = `value`, (m,), with no landmarks yet."""
        return cls.affine(np.column_stack([np.zeros((len(value), inputs)), value]))

    @classmethod
    def affine(cls, weights: Array) -> "KernelExpansion":
        """f(x) = `weights` [x; 1]."""
        inputs = weights.shape[1] - 1
        rank = min(inputs, METRIC_RANK)
        return cls.of(np.zeros(inputs), np.ones(inputs), np.zeros((0, inputs + 1)), np.zeros((0, rank)), weights)

    @classmethod
    def of(cls, *parameters: Array) -> "KernelExpansion":
        return cls(*(np.ascontiguousarray(each, np.float32) for each in parameters))

    def __post_init__(self) -> None:
        """The compiled loops check no bounds, so shapes are checked here."""
        (inputs,), (count, rank), axes = self.centre.shape, self.landmarks.shape, len(self.projections)
        fits = self.scale.shape == (inputs,) and self.projections.shape == (axes, inputs + 1)
        fits = fits and self.weights.shape[1:] == (count + inputs + 1,) and rank > 0 and axes % rank == 0
        if not (fits and count == axes // rank * LANDMARKS_PER_METRIC):
            raise ValueError("the arrays of a kernel expansion do not fit together")

    @property
    def metrics(self) -> int:
        return len(self.landmarks) // LANDMARKS_PER_METRIC

    def __call__(self, points: Array) -> Array:
        """(d, n) -> (m, n)."""
        if len(points) != len(self.centre):
            raise ValueError(f"the expansion takes {len(self.centre)} inputs, got {len(points)}")
        points = np.ascontiguousarray(points, np.float32)
        return fused.evaluate(points, self.centre, self.scale, self.projections, self.landmarks, self.weights)

    def standardised(self, points: Array) -> Array:
        """(d, n) -> (d + 1, n), with a last row of ones."""
        return np.vstack([(points - self.centre[:, None]) / self.scale[:, None], np.ones_like(points[:1])])

    def features(self, points: Array) -> Array:
        """φ(x), such that f(x) = `weights` @ φ(x): (d, n) -> (r + d + 1, n)."""
        count = points.shape[1]
        width = count + -count % fused.LANES
        features, projected = fused.aligned(self.weights.shape[1], width), fused.aligned(len(self.projections), width)
        features[len(self.landmarks) :, :count] = self.standardised(points)
        fused.fill_features(self.projections, self.landmarks, projected, features)
        return features[:, :count]

    def rescaled(self, centre: Array, scale: Array) -> "KernelExpansion":
        """The same function, with its parameters in other units."""
        change = np.diag(np.append(scale / self.scale, 1.0))
        change[:-1, -1] = (centre - self.centre) / self.scale
        kernel, affine = np.hsplit(self.weights, [len(self.landmarks)])
        return self.of(centre, scale, self.projections @ change, self.landmarks, np.hstack([kernel, affine @ change]))

    def grown(self, metrics: int, points: Array, odds: Array | None, rng: np.random.Generator) -> "KernelExpansion":
        """The same function with at least `metrics` metrics: new ones are random, with landmarks among `points`."""
        added, (count, rank), inputs = metrics - self.metrics, self.landmarks.shape, len(self.centre)
        if added <= 0:
            return self
        projections = rng.normal(0, INVERSE_WIDTH * np.sqrt(METRIC_RANK / rank / inputs), (added, rank, inputs + 1))
        chosen = rng.choice(
            points.shape[1], added * LANDMARKS_PER_METRIC, p=None if odds is None else odds / odds.sum()
        )
        sites = self.standardised(columns(points, chosen)).T.reshape(added, LANDMARKS_PER_METRIC, -1)
        landmarks = sites @ projections.mT + rng.normal(0, 0.05, (added, LANDMARKS_PER_METRIC, rank))
        return self.of(
            self.centre,
            self.scale,
            np.vstack([self.projections, *projections]),
            np.vstack([self.landmarks, *landmarks]),
            np.insert(self.weights, [count] * len(chosen), 0, axis=1),
        )

    def with_weights(self, weights: Array) -> "KernelExpansion":
        return replace(self, weights=np.ascontiguousarray(weights, np.float32))

    def ignoring(self, inputs: Array) -> "KernelExpansion":
        """With those `inputs` fixed at their centre, whatever is passed."""
        projections, weights = self.projections.copy(), self.weights.copy()
        projections[:, inputs] = weights[:, len(self.landmarks) + inputs] = 0
        return replace(self, projections=projections, weights=weights)

    def of_first_inputs(self, count: int) -> "KernelExpansion":
        """With the later inputs fixed at zero."""
        zeroed = self.rescaled(np.where(np.arange(len(self.centre)) < count, self.centre, 0), self.scale)
        dropped = np.arange(count, len(self.centre))
        return self.of(
            self.centre[:count],
            self.scale[:count],
            np.delete(zeroed.projections, dropped, axis=1),
            self.landmarks,
            np.delete(zeroed.weights, len(self.landmarks) + dropped, axis=1),
        )

"""Fitting a kernel expansion's metrics, landmarks and weights together, by stochastic gradient descent."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rkhs_pi_agent.numerics.arrays import Array, columns
from rkhs_pi_agent.numerics.expansion import fused
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion

BATCH = 13 * fused.LANES  # not a power of two, whose rows would compete for the same cache sets

Loss = Callable[[Array, Array], Array]
"""`loss(outputs, targets)`: the loss's derivative in each output. All three are (m, n), in standardised units."""


def squared(outputs: Array, targets: Array) -> Array:
    return outputs - targets


def robust(outputs: Array, targets: Array) -> Array:
    """Charbonnier's: squared for errors under a tenth, and absolute beyond."""
    errors = outputs - targets
    return errors / np.sqrt(errors * errors + 0.01)


def logistic(outputs: Array, targets: Array) -> Array:
    return expit(outputs) - targets


@dataclass(frozen=True)
class Rates:
    """Adam's step sizes, and the decay per unit of step that regularises the metrics and the kernel weights."""

    metric: float = 0.05
    landmark: float = 0.1
    weight: float = 0.06
    metric_decay: float = 0.01
    weight_decay: float = 0.01


class Descent:
    """Adam on a copy of `expansion`, whose outputs it measures from `offset` in units of `unit`, each (m,)."""

    def __init__(self, expansion: KernelExpansion, offset: Array, unit: Array, loss: Loss, rates: Rates) -> None:
        self._start, self._loss, self._steps = expansion, loss, 0
        self._offset, self._unit = (np.asarray(each, np.float32)[:, None] for each in (offset, unit))
        weights = expansion.weights.copy()
        weights[:, -1:] -= self._offset
        self._parameters = np.concatenate([expansion.projections, expansion.landmarks, weights / self._unit], axis=None)
        self._gradient, self._mean, self._square, self._rates, self._decays = np.zeros(
            (5, len(self._parameters)), np.float32
        )
        count, inputs = len(expansion.landmarks), len(expansion.centre)
        metric, landmark, weight = self._parts(self._rates)
        metric[:], landmark[:] = rates.metric / np.sqrt(inputs), rates.landmark
        weight[:, :count], weight[:, count:] = rates.weight, rates.weight / np.sqrt(inputs)
        metric, _, weight = self._parts(self._decays)
        metric[:, :-1], weight[:, :count] = rates.metric_decay, rates.weight_decay
        self._features = fused.aligned(weights.shape[1], BATCH)
        self._projected = fused.aligned(len(expansion.projections), BATCH)
        self._outputs = fused.aligned(len(weights), BATCH)

    @property
    def expansion(self) -> KernelExpansion:
        projections, landmarks, weights = self._parts(self._parameters.copy())
        weights *= self._unit
        weights[:, -1:] += self._offset
        return KernelExpansion(self._start.centre, self._start.scale, projections, landmarks, weights)

    def run(self, points: Array, targets: Array, odds: Array | None, sizes: Array, rng: np.random.Generator) -> None:
        """A step for each of `sizes`, on a batch drawn by `odds` from `points`, (d, n), and `targets`, (m, n)."""
        inputs = self._start.standardised(points).astype(np.float32, copy=False)
        targets = ((targets - self._offset) / self._unit).astype(np.float32, copy=False)
        projections, landmarks, weights = self._parts(self._parameters)
        gradients = self._parts(self._gradient)
        for size, batch in zip(sizes, _batches(points.shape[1], odds, len(sizes), rng), strict=True):
            inputs.take(batch, axis=1, out=self._features[len(landmarks) :], mode="clip")
            fused.fill_features(projections, landmarks, self._projected, self._features)
            fused.product(weights, self._features, self._outputs)
            slopes = self._loss(self._outputs, columns(targets, batch))
            fused.fill_gradients(slopes, landmarks, weights, self._projected, self._features, *gradients)
            self._steps += 1
            size *= min(self._steps / 20, 1)  # Adam's first steps are all of full length, and would undo a warm start
            fused.adam_step(
                self._parameters, self._gradient, self._mean, self._square, self._rates, self._decays, self._steps, size
            )

    def _parts(self, flat: Array) -> list[Array]:
        shaped = self._start.projections, self._start.landmarks, self._start.weights
        pieces = np.split(flat, np.cumsum([each.size for each in shaped[:-1]]))
        return [piece.reshape(each.shape) for piece, each in zip(pieces, shaped, strict=True)]


def _batches(count: int, odds: Array | None, steps: int, rng: np.random.Generator) -> Array:
    """(steps, BATCH) row numbers, by systematic resampling."""
    draws = (np.arange(steps * BATCH) + rng.random()) / (steps * BATCH)
    cumulative = np.arange(1, count + 1) if odds is None else np.cumsum(odds, dtype=np.float64)
    return rng.permutation(np.searchsorted(cumulative, draws * cumulative[-1])).reshape(steps, BATCH)

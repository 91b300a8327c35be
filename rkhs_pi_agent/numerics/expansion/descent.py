"""Fitting a kernel expansion's metrics, landmarks and weights together, by stochastic gradient descent."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.expansion import fused
from rkhs_pi_agent.numerics.expansion.compiling import compiled
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.expansion.fused import Parameters

BATCH = 192  # a multiple of any `LANES`, and not a power of two, whose rows would compete for the same cache sets
MEMORY, LONG_MEMORY = np.float32(0.9), np.float32(0.99)  # Adam's β₁ and β₂


class Loss(NamedTuple):
    """Squared error in standardised units, but for these changes."""

    sharpness: float = 0.0  # Charbonnier's: errors beyond the inverse of this count by their size
    bound: float = 1e30  # where the target is past it, so may the output be, by up to twice as much
    of_log_odds: bool = False  # cross-entropy, for targets that are chances


squared, robust, logistic = Loss(), Loss(sharpness=10.0), Loss(of_log_odds=True)


@dataclass(frozen=True)
class Rates:
    """Adam's step sizes, and the decay per unit of step that regularises the metrics and the kernel weights."""

    metric: float = 0.05
    landmark: float = 0.1
    weight: float = 0.06
    metric_decay: float = 0.01
    weight_decay: float = 0.01


class _Adam(NamedTuple):
    """Each has a value for every parameter."""

    parameters: Array
    gradient: Array
    mean: Array
    square: Array
    rates: Array
    decays: Array


class Descent:
    """Adam on a copy of `expansion`, whose outputs it measures from `offset` in units of `unit`, each (m,)."""

    def __init__(self, expansion: KernelExpansion, offset: Array, unit: Array, loss: Loss, rates: Rates) -> None:
        self._start, self._loss, self._steps = expansion, loss, 0
        self._offset, self._unit = (np.asarray(each, np.float32)[:, None] for each in (offset, unit))
        weights = expansion.weights.copy()
        weights[:, -1:] -= self._offset
        flat = np.concatenate([expansion.projections, expansion.landmarks, weights / self._unit], axis=None)
        self._adam = _Adam(flat, *np.zeros((5, len(flat)), np.float32))
        self._parameters, self._gradient = self._parts(flat), self._parts(self._adam.gradient)
        count, inputs = len(expansion.landmarks), len(expansion.centre)
        metric, landmark, weight = self._parts(self._adam.rates)
        metric[:], landmark[:] = rates.metric / np.sqrt(inputs), rates.landmark
        weight[:, :count], weight[:, count:] = rates.weight, rates.weight / np.sqrt(inputs)
        metric, _, weight = self._parts(self._adam.decays)
        metric[:, :-1], weight[:, :count] = rates.metric_decay, rates.weight_decay

    @property
    def expansion(self) -> KernelExpansion:
        projections, landmarks, weights = self._parameters
        weights = weights * self._unit
        weights[:, -1:] += self._offset
        return KernelExpansion(self._start.centre, self._start.scale, projections.copy(), landmarks.copy(), weights)

    def run(self, points: Array, targets: Array, odds: Array | None, sizes: Array, rng: np.random.Generator) -> None:
        """A step for each of `sizes`, on a batch drawn by `odds` from `points`, (d, n), and `targets`, (m, n)."""
        inputs, targets = self._start.standardised(points), (targets - self._offset) / self._unit
        inputs, targets = (np.ascontiguousarray(each.T, np.float32) for each in (inputs, targets))
        batches, numbers = _batches(points.shape[1], odds, len(sizes), rng), self._steps + 1 + np.arange(len(sizes))
        sizes = sizes * np.minimum(
            numbers / 20, 1
        )  # Adam's first steps are of full length, and would undo a warm start
        gains = sizes * np.sqrt(1 - LONG_MEMORY**numbers) / (1 - MEMORY**numbers)
        _descend(inputs, targets, batches, sizes, gains, self._loss, self._parameters, self._gradient, self._adam)
        self._steps += len(sizes)

    def _parts(self, flat: Array) -> Parameters:
        shaped = self._start.projections, self._start.landmarks, self._start.weights
        pieces = np.split(flat, np.cumsum([each.size for each in shaped[:-1]]))
        return Parameters(*(piece.reshape(each.shape) for piece, each in zip(pieces, shaped, strict=True)))


@compiled
def _descend(
    inputs: Array,
    targets: Array,
    batches: Array,
    sizes: Array,
    gains: Array,
    loss: Loss,
    parameters: Parameters,
    gradient: Parameters,
    adam: _Adam,
) -> None:
    """`inputs` and `targets` have a row for each point, so that drawing one reads few cache lines."""
    (projections, landmarks, weights), (steps, width) = parameters, batches.shape
    features, projected = fused.aligned(weights.shape[1], width), fused.aligned(len(projections), width)
    outputs, wanted = fused.aligned(len(weights), width), fused.aligned(len(weights), width)
    pulls = fused.aligned(fused.LANDMARKS_PER_METRIC, width)
    for step in range(steps):
        _gather(inputs, batches[step], features[len(landmarks) :])
        _gather(targets, batches[step], wanted)
        fused.fill_features(projections, landmarks, projected, features)
        fused.product(weights, features, outputs)
        _to_slopes(loss, outputs, wanted)
        fused.fill_gradients(outputs, parameters, projected, features, pulls, gradient)
        _adam_step(adam, np.float32(sizes[step]), np.float32(gains[step]))


@compiled
def _gather(rows: Array, chosen: Array, out: Array) -> None:
    """out = rows[chosen].T."""
    for column in range(len(chosen)):
        for entry in range(len(out)):
            out[entry, column] = rows[chosen[column], entry]


@compiled
def _to_slopes(loss: Loss, outputs: Array, targets: Array) -> None:
    """Replace each output by the loss's derivative in it."""
    one, sharpness, bound = np.float32(1), np.float32(loss.sharpness), np.float32(loss.bound)
    far = np.float32(3 * loss.bound)
    for row in range(len(outputs)):
        for n in range(outputs.shape[1] if loss.of_log_odds else 0):
            outputs[row, n] = one / (one + np.exp(min(-outputs[row, n], np.float32(60))))
        for n in range(outputs.shape[1]):
            output, target = outputs[row, n], targets[row, n]
            error = output - min(max(output, -far if target <= -bound else target), far if target >= bound else target)
            outputs[row, n] = error / np.sqrt(one + (sharpness * error) ** 2)


@compiled
def _adam_step(adam: _Adam, size: np.float32, gain: np.float32) -> None:
    """With decoupled weight decay (Loshchilov and Hutter 2019). `gain` is `size`, less the moments' bias."""
    parameters, gradient, mean, square, rates, decays = adam
    for i in range(len(parameters)):
        slope = gradient[i] + np.float32(1e-15)  # the offset keeps the moments from going subnormal, which is slow
        mean[i] = slope + MEMORY * (mean[i] - slope)
        square[i] = slope * slope + LONG_MEMORY * (square[i] - slope * slope)
        direction = gain * mean[i] / (np.sqrt(square[i]) + np.float32(1e-6))
        parameters[i] -= rates[i] * (direction + size * decays[i] * parameters[i])


def _batches(count: int, odds: Array | None, steps: int, rng: np.random.Generator) -> Array:
    """(steps, BATCH) row numbers, by systematic resampling."""
    cumulative = np.arange(1.0, count + 1) if odds is None else np.cumsum(odds, dtype=np.float64)
    rows = np.zeros(steps * BATCH, np.int32)
    _resample(cumulative, rng.random(), rng.random(len(rows)), rows)
    return rows.reshape(steps, BATCH)


@compiled
def _resample(cumulative: Array, offset: float, uniform: Array, rows: Array) -> None:
    """Walk along the `cumulative` odds in equal strides, and shuffle the rows as they come (Fisher and Yates)."""
    row, stride = 0, cumulative[-1] / len(rows)
    for drawn in range(len(rows)):
        while row < len(cumulative) - 1 and cumulative[row] <= (drawn + offset) * stride:
            row += 1
        place = int(uniform[drawn] * (drawn + 1))
        rows[drawn] = rows[place]
        rows[place] = row

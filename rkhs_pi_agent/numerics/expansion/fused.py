"""The compiled loops behind a kernel expansion, f(x) = W φ(x), and its gradient. All arrays are float32.

Points are columns, and their number is a multiple of `LANES`. With d inputs, g metrics of rank p, l landmarks
to a metric and r = g l, the features φ stack the r kernel values, the d standardised inputs and a one:

    y = P [x; 1]                      P is (g p, d + 1)
    φⱼ = 1 / (1 + |y_g − zⱼ|²)²       Z is (r, p), and y_g the p rows of y that belong to landmark j's metric
"""

from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.expansion import simd
from rkhs_pi_agent.numerics.expansion.compiling import compiled
from rkhs_pi_agent.numerics.expansion.simd import LANES, ROWS, load_row, load_tile, splat_row, splat_tile, store

LANDMARKS_PER_METRIC = 32  # saved policies have 32, so a change needs a new kind of policy


class Parameters(NamedTuple):
    projections: Array  # P
    landmarks: Array  # Z
    weights: Array  # W


@compiled
def aligned(rows: int, columns: int) -> Array:
    """A matrix of zeros whose rows start on cache lines, which are 16 values long."""
    memory = np.zeros(rows * columns + 16, np.float32)
    start = (-(np.int64(memory.ctypes.data) // 4)) % 16
    return memory[start : start + rows * columns].reshape(rows, columns)


@compiled
def product(left: Array, right: Array, out: Array) -> None:
    """out = left @ right."""
    for column in range(0, right.shape[1], LANES):
        for row in range(0, len(left) - 1, ROWS):
            tile = simd.tile_of(0)
            for inner in range(len(right)):
                tile += splat_tile(left, row, inner) * load_row(right, inner, column)
            store(out, row, column, tile)
        if len(left) % ROWS == 1:
            last = simd.row_of(0)
            for inner in range(len(right)):
                last += splat_row(left, len(left) - 1, inner) * load_row(right, inner, column)
            store(out, len(left) - 1, column, last)


@compiled
def row_products(left: Array, right: Array, out: Array) -> None:
    """out = left @ right.T."""
    for row in range(0, len(right), ROWS):
        for other in range(len(left)):
            tile = simd.tile_of(0)
            for column in range(0, left.shape[1], LANES):
                tile += load_tile(right, row, column) * load_row(left, other, column)
            simd.store_totals(out.T, row, other, tile)


@compiled
def fill_features(projections: Array, landmarks: Array, projected: Array, features: Array) -> None:
    """Write y and the kernel values, given the last d + 1 rows of `features`."""
    count, rank = landmarks.shape
    product(projections, features[count:], projected)
    for j in range(0, count, ROWS):
        first = j // LANDMARKS_PER_METRIC * rank
        for column in range(0, features.shape[1], LANES):
            total = simd.tile_of(1)
            for axis in range(rank):
                offset = load_row(projected, first + axis, column) - splat_tile(landmarks, j, axis)
                total += offset * offset
            store(features, j, column, simd.tile_of(1) / (total * total))


@compiled
def evaluate(points: Array, centre: Array, scale: Array, projections: Array, landmarks: Array, weights: Array) -> Array:
    """f at any number of `points`, (d, n) -> (m, n). The features of a few points at a time stay in the cache."""
    (size, count), (outputs, terms) = points.shape, weights.shape
    features, projected = aligned(terms, LANES), aligned(len(projections), LANES)
    block, out = aligned(outputs, LANES), np.empty((outputs, count), np.float32)
    store(features, terms - 1, 0, simd.row_of(1))
    for start in range(0, count, LANES):
        used = min(LANES, count - start)
        for row in range(size):
            middle, inverse = centre[row], np.float32(1) / scale[row]
            for column in range(used):  # an unsigned index needs no test for wrapping, so the loop is vectorised
                features[len(landmarks) + row, column] = (points[row, np.uintp(start + column)] - middle) * inverse
        fill_features(projections, landmarks, projected, features)
        product(weights, features, block)
        for row in range(outputs):
            for column in range(used):
                out[row, np.uintp(start + column)] = block[row, column]
    return out


@compiled
def fill_gradients(
    slopes: Array, parameters: Parameters, projected: Array, features: Array, pulls: Array, gradient: Parameters
) -> None:
    """The gradient of a loss, from its `slopes` in f, (m, n), and what `fill_features` wrote. It overwrites y.

    With the pulls sⱼ = 4 φⱼ^(3/2) ∂loss/∂φⱼ, the gradient in zⱼ is Σₙ sⱼ (y − zⱼ), and that in y is Σⱼ sⱼ (zⱼ − y).
    `pulls` is room for those of one metric, (l, n).
    """
    (_, landmarks, weights), (count, rank), width = parameters, parameters.landmarks.shape, slopes.shape[1]
    for first in range(0, count, LANDMARKS_PER_METRIC):
        metric = first // LANDMARKS_PER_METRIC
        y = projected[metric * rank : (metric + 1) * rank]
        for j in range(first, first + LANDMARKS_PER_METRIC, ROWS):
            on_landmarks = simd.tile_of(0)
            for column in range(0, width, LANES):
                by_kernel, kernel = simd.tile_of(0), load_tile(features, j, column)
                for output in range(len(slopes)):
                    by_kernel += splat_tile(weights.T, j, output) * load_row(slopes, output, column)
                pull = simd.row_of(4) * by_kernel * kernel * simd.sqrt(kernel)
                store(pulls, j - first, column, pull)
                on_landmarks += pull
            for axis in range(rank):
                by_z = simd.tile_of(0) - on_landmarks * splat_tile(landmarks, j, axis)
                for column in range(0, width, LANES):
                    by_z += load_tile(pulls, j - first, column) * load_row(y, axis, column)
                simd.store_totals(gradient.landmarks, j, axis, by_z)
        for column in range(0, width, LANES):
            for axis in range(0, rank, ROWS):
                by_y, on_points = simd.tile_of(0), simd.row_of(0)
                for j in range(LANDMARKS_PER_METRIC):
                    by_y += splat_tile(landmarks.T, axis, first + j) * load_row(pulls, j, column)
                    on_points += load_row(pulls, j, column)
                store(y, axis, column, by_y - on_points * load_tile(y, axis, column))
    row_products(projected, features[count:], gradient.projections)
    row_products(slopes, features, gradient.weights)

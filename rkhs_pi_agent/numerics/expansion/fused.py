"""The compiled loops behind a kernel expansion, f(x) = W φ(x), and its gradient. All arrays are float32.

Points are columns, and their number is a multiple of `LANES`. With d inputs, g metrics of rank p, l landmarks
to a metric and r = g l, the features φ stack the r kernel values, the d standardised inputs and a one:

    y = P [x; 1]                      P is (g p, d + 1)
    φⱼ = 1 / (1 + |y_g − zⱼ|²)²       Z is (r, p), and y_g the p rows of y that belong to landmark j's metric
"""

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.expansion.compiling import compiled
from rkhs_pi_agent.numerics.expansion.simd import LANES, load, splat, store, total


@compiled
def aligned(rows: int, columns: int) -> Array:
    """A matrix of zeros whose rows start on cache lines."""
    memory = np.zeros(rows * columns + LANES, np.float32)
    start = (-(np.int64(memory.ctypes.data) // 4)) % LANES
    return memory[start : start + rows * columns].reshape(rows, columns)


@compiled
def product(left: Array, right: Array, out: Array) -> None:
    """out = left @ right, four rows at a time. A last, short block repeats its last row."""
    last = len(left) - 1
    for column in range(0, right.shape[1], LANES):
        for a in range(0, len(left), 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            sum_a = sum_b = sum_c = sum_d = splat(0.0)
            for inner in range(len(right)):
                values = load(right, inner, column)
                sum_a += splat(left[a, inner]) * values
                sum_b += splat(left[b, inner]) * values
                sum_c += splat(left[c, inner]) * values
                sum_d += splat(left[d, inner]) * values
            store(out, a, column, sum_a)
            store(out, b, column, sum_b)
            store(out, c, column, sum_c)
            store(out, d, column, sum_d)


@compiled
def row_products(left: Array, right: Array, out: Array) -> None:
    """out = left @ right.T, in blocks of two by two."""
    for c in range(0, len(right), 2):
        d = min(c + 1, len(right) - 1)
        for a in range(0, len(left), 2):
            b = min(a + 1, len(left) - 1)
            ac = ad = bc = bd = splat(0.0)
            for column in range(0, left.shape[1], LANES):
                row_a, row_b = load(left, a, column), load(left, b, column)
                row_c, row_d = load(right, c, column), load(right, d, column)
                ac += row_a * row_c
                ad += row_a * row_d
                bc += row_b * row_c
                bd += row_b * row_d
            out[a, c], out[a, d], out[b, c], out[b, d] = total(ac), total(ad), total(bc), total(bd)


@compiled
def fill_features(projections: Array, landmarks: Array, projected: Array, features: Array) -> None:
    """Write y and the kernel values, given the last d + 1 rows of `features`. l is a multiple of four."""
    count, rank = landmarks.shape
    per_metric, one = count * rank // max(len(projections), 1), splat(1.0)
    product(projections, features[count:], projected)
    for j in range(0, count, 4):
        first = j // per_metric * rank
        for column in range(0, features.shape[1], LANES):
            sum_a = sum_b = sum_c = sum_d = one
            for axis in range(rank):
                y = load(projected, first + axis, column)
                a, b = y - splat(landmarks[j, axis]), y - splat(landmarks[j + 1, axis])
                c, d = y - splat(landmarks[j + 2, axis]), y - splat(landmarks[j + 3, axis])
                sum_a, sum_b, sum_c, sum_d = sum_a + a * a, sum_b + b * b, sum_c + c * c, sum_d + d * d
            store(features, j, column, one / (sum_a * sum_a))
            store(features, j + 1, column, one / (sum_b * sum_b))
            store(features, j + 2, column, one / (sum_c * sum_c))
            store(features, j + 3, column, one / (sum_d * sum_d))


@compiled
def evaluate(points: Array, centre: Array, scale: Array, projections: Array, landmarks: Array, weights: Array) -> Array:
    """f at any number of `points`, (d, n) -> (m, n). The features of a few points at a time stay in the cache."""
    (size, count), width = points.shape, 2 * LANES
    features, projected = aligned(weights.shape[1], width), aligned(len(projections), width)
    block, out = aligned(len(weights), width), np.empty((len(weights), count), np.float32)
    features[-1] = 1
    for start in range(0, count, width):
        used = min(width, count - start)
        for row in range(size):
            source, target = points[row, start:], features[len(landmarks) + row]
            for column in range(used):
                target[column] = (source[column] - centre[row]) / scale[row]
        fill_features(projections, landmarks, projected, features)
        product(weights, features, block)
        for row in range(len(weights)):
            target = out[row, start:]
            for column in range(used):
                target[column] = block[row, column]
    return out


@compiled
def fill_gradients(
    slopes: Array,
    landmarks: Array,
    weights: Array,
    projected: Array,
    features: Array,
    by_projections: Array,
    by_landmarks: Array,
    by_weights: Array,
) -> None:
    """The gradient of a loss in P, Z and W, from its `slopes` in f, (m, n), and what `fill_features` wrote.

    With sⱼ = 4 φⱼ^(3/2) ∂loss/∂φⱼ, the gradient in zⱼ is Σₙ sⱼ (y − zⱼ), and that in y is Σⱼ sⱼ (zⱼ − y).
    """
    (count, rank), width = landmarks.shape, slopes.shape[1]
    per_metric = count * rank // len(projected)
    row_products(slopes, features, by_weights)
    pulls, by_projected = aligned(per_metric, width), aligned(len(projected), width)
    for metric in range(count // per_metric):
        own, axes = slice(metric * per_metric, (metric + 1) * per_metric), slice(metric * rank, (metric + 1) * rank)
        kernel, z, y, by_z, by_y = features[own], landmarks[own], projected[axes], by_landmarks[own], by_projected[axes]
        product(weights[:, own].T, slopes, pulls)
        on_points, on_landmarks = np.zeros(width, np.float32), np.zeros(per_metric, np.float32)
        for j in range(per_metric):
            summed = np.float32(0)
            for n in range(width):
                pull = np.float32(4) * pulls[j, n] * kernel[j, n] * np.sqrt(kernel[j, n])
                pulls[j, n] = pull
                on_points[n] += pull
                summed += pull
            on_landmarks[j] = summed
        row_products(pulls, y, by_z)
        product(z.T, pulls, by_y)
        for axis in range(rank):
            for j in range(per_metric):
                by_z[j, axis] -= on_landmarks[j] * z[j, axis]
            for n in range(width):
                by_y[axis, n] -= on_points[n] * y[axis, n]
    row_products(by_projected, features[count:], by_projections)


@compiled
def adam_step(
    parameters: Array, gradient: Array, mean: Array, square: Array, rates: Array, decays: Array, step: int, size: float
) -> None:
    """Step number `step`, from 1, of Adam with decoupled weight decay (Loshchilov and Hutter 2019), in place."""
    memory, long_memory = np.float32(0.9), np.float32(0.99)
    gain = np.float32(size * np.sqrt(1 - long_memory**step) / (1 - memory**step))
    for i in range(len(parameters)):
        slope = gradient[i] + np.float32(1e-15)  # the offset keeps the moments from going subnormal, which is slow
        mean[i] = slope + memory * (mean[i] - slope)
        square[i] = slope * slope + long_memory * (square[i] - slope * slope)
        direction = gain * mean[i] / (np.sqrt(square[i]) + np.float32(1e-6))
        parameters[i] -= rates[i] * (direction + np.float32(size) * decays[i] * parameters[i])

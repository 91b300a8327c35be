"""The array and callback types that every stage passes on."""

from collections.abc import Callable
from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]

CostFunction = Callable[[Array, int], Array]
"""`cost(states, step)`: the state cost, (n,), of arriving at `states`, (n, d), after step number `step`."""


def rows_of(array: Array) -> Array:
    """(..., d) -> (n, d)."""
    return array.reshape(-1, array.shape[-1])


def columns(matrix: Array, chosen: Array) -> Array:
    """matrix[:, chosen], but stored by rows, as the compiled loops need."""
    return matrix.take(chosen, axis=1)


def spread(values: Array) -> Array:
    """The deviation of each row, (d, n) -> (d,), or one where a row is constant."""
    deviations = values.std(axis=1, dtype=np.float64)
    return np.where(deviations > 1e-6 * np.abs(values).max(axis=1), deviations, 1.0)


def quantile(values: Array, share: float) -> Array:
    """`np.quantile` along the last axis, of finite values. Sorting is several times faster than its selection."""
    ordered, (below, part) = np.sort(values), divmod(share * (values.shape[-1] - 1), 1)
    low, high = ordered[..., int(below)], ordered[..., int(below) + (part > 0)]
    return low + part * (high - low)


def is_binary(values: Array) -> Array:
    """Whether each row of `values`, (d, n), takes two values, as a switch does: exactly, or often with noise."""
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    is_low, is_high = (np.abs(values - end) <= 0.03 * (high - low) for end in (low, high))
    is_noisy = (is_low | is_high).all(axis=1) & (np.minimum(is_low.mean(axis=1), is_high.mean(axis=1)) > 0.005)
    return (((values == low) | (values == high)).all(axis=1) | is_noisy) & (low < high)[:, 0]


def magnitude(sizes: Array | float) -> Array:
    """The power of 2²⁰ that is nearest to each size: a unit that float32 can work in, and one for ordinary sizes."""
    return 2.0 ** (20 * np.rint(np.log2(np.where(np.greater(sizes, 0), sizes, 1)) / 20))


def standardised(values: Array) -> Array:
    """Each row of `values`, (d, n), less its mean and over its `spread`."""
    return (values - values.mean(axis=1, keepdims=True)) / spread(values)[:, None]


def evenly(count: int, most: int) -> Array:
    """At most `most` indices below `count`, spread out with no period that could match an episode's."""
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * (np.sqrt(5) - 1) / 2 % 1 * count).astype(int))

"""The array and callback types that every stage passes on."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv

CACHED_ROWS = 320

Array = NDArray[Any]

CostFunction = Callable[[Array, int], Array]
"""`cost(states, step)`: the state cost, (n,), of arriving at `states`, (n, d), after step number `step`."""


def rows_of(array: Array) -> Array:
    """(..., d) -> (n, d)."""
    return array.reshape(-1, array.shape[-1])


def in_blocks(function: Callable[[Array], Array], rows: Array) -> Array:
    """`function(rows)`, a few rows at a time, so that a kernel matrix inside it stays in the processor's cache."""
    if len(rows) <= 2 * CACHED_ROWS:
        return function(rows)
    return np.concatenate([function(rows[start : start + CACHED_ROWS]) for start in range(0, len(rows), CACHED_ROWS)])


def solve_small(matrix: Array, right: Array) -> Array:
    """`numpy.linalg.solve` without its checks, which take longer than a small system does."""
    *_, solution, singular = dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution

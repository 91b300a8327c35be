"""Linear algebra at the sizes where NumPy's own is slow: too small for its checks, or too large for the cache."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lstsq
from scipy.linalg.lapack import dgesv, dsyev

from rkhs_pi_agent.numerics.arrays import Array

CACHED_ROWS = 320  # of a kernel matrix, that fit in the processor's cache
MANY_COLUMNS = 100  # from here on, one `einsum` beats a BLAS call for each column


def in_blocks(function: Callable[[Array], Array], rows: Array) -> Array:
    """`function(rows)`, a few rows at a time, so that a kernel matrix inside it stays in the processor's cache."""
    if len(rows) <= 2 * CACHED_ROWS:
        return function(rows)
    return np.concatenate([function(rows[start : start + CACHED_ROWS]) for start in range(0, len(rows), CACHED_ROWS)])


def column_dots(left: Array, right: Array) -> Array:
    """(d, n), (d, n) -> (n,). `vecdot` makes one BLAS call for each column, which pays only when they are few."""
    return np.vecdot(left.T, right.T) if left.shape[1] < MANY_COLUMNS else np.einsum("dn,dn->n", left, right)


def least_squares(matrix: Array, right: Array, rcond: float) -> Array:
    """As `np.linalg.lstsq`, but by pivoted QR, which takes a fraction of the time of its SVD."""
    return lstsq(matrix, right, cond=rcond, check_finite=False, lapack_driver="gelsy")[0]


def small_solve(matrix: Array, right: Array) -> Array:
    *_, solution, failed = dgesv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("a fit is singular: gather more transitions, with actions that vary")
    return solution


def small_eigh(matrix: Array) -> tuple[Array, Array]:
    values, vectors, failed = dsyev(matrix)
    if failed or not np.isfinite(values[0] + values[-1]):
        raise np.linalg.LinAlgError("a fit overflowed: keep rewards and costs below 1e100 in size")
    return values, vectors

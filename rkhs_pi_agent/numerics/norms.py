"""Regression on a norm, whose kink no smooth function follows: y ≈ w · [v; 1] − |L [x; 1]|."""

import numpy as np

from rkhs_pi_agent.numerics.algebra import least_squares
from rkhs_pi_agent.numerics.arrays import Array, quantile, spread
from rkhs_pi_agent.numerics.polynomials import fit_quadratic_form

MAX_RANK, ROUNDS = 4, 8


def fit_norm(points: Array, others: Array, values: Array) -> tuple[Array, Array] | None:
    """L, (r, d + 1), and w, (m + 1,), from `points` x, (d, n), `others` v, (m, n), and `values` y, (n,).

    Gauss-Newton steps start from a quadratic fit of the squared distance from the top. Wild values count for little.
    """
    unit, ones = float(spread(values[None])[0]), np.ones((1, len(values)))
    to_standard = np.diag(np.append(1 / spread(points), 1))
    to_standard[:-1, -1] = -points.mean(axis=1, dtype=float) / spread(points)
    inputs, others, values = to_standard @ np.vstack([points, ones]), np.vstack([others, ones]), values / unit
    if (form := fit_quadratic_form(inputs[:-1], (values.max() - values) ** 2)) is None:
        return None
    sizes, axes = np.linalg.eigh(form)
    kept = np.flatnonzero(sizes > 0.01 * max(sizes[-1], 1e-300))[-MAX_RANK:]
    rows, weights = (axes[:, kept] * np.sqrt(sizes[kept])).T, np.append(np.zeros(len(others) - 1), values.max())
    for _ in range(ROUNDS):
        offsets = rows @ inputs
        norms = np.linalg.norm(offsets, axis=0) + 1e-12
        errors = values + norms - weights @ others
        slopes = np.vstack([(-(offsets / norms)[:, None] * inputs).reshape(-1, len(values)), others])
        weighted = slopes / (1 + (errors / (3 * quantile(np.abs(errors), 0.5) + 1e-12)) ** 2)
        step = least_squares(weighted @ slopes.T, weighted @ errors, rcond=1e-9)
        rows, weights = rows + step[: rows.size].reshape(rows.shape), weights + step[rows.size :]
    return unit * rows @ to_standard, unit * weights

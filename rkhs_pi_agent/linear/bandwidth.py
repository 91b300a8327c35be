"""The length scale ℓ of k(x, y) = exp(-|x - y|² / 2ℓ²): by the paper's median rule, or by cross-validation."""

import numpy as np
from scipy.spatial.distance import pdist

from rkhs_pi_agent.linear.constants import CONSTANTS
from rkhs_pi_agent.linear.operators import LowRankOperator, ridge_for
from rkhs_pi_agent.linear.recursion import LogPhi, backward, integrand
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.gp.kernels import Gaussian


def median_bandwidth(states: Array) -> float:
    """The median distance between `states`, (n, d): the λ of the paper's kernel exp(-|x - y|² / λ).

    That kernel is `Gaussian` with the length scale √(λ / 2).
    """
    distances = pdist(states[evenly(len(states), CONSTANTS.subsample)])
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


def held_out_bandwidth(
    states: Array, arrivals: Array, weights: Array, log_phi: LogPhi, horizon: int, rank: int = CONSTANTS.rank
) -> float:
    """The length scale whose regressions best predict Φ Ψ̄ on a held-out third of the sample, over all steps.

    It minimises Σᵢ |fit - vᵢ|² / |vᵢ|², with vᵢ = Φᵢ Ψ̄ᵢ₊₁ and both norms weighted by `weights`, (m,).
    The targets come from one pilot recursion with a kernel about two steps wide. With each bandwidth's
    own Ψ̄ the widest would win, as it leaves itself nothing hard to predict.
    """
    rows, widest = evenly(len(states), max(20 * rank, CONSTANTS.subsample)), median_bandwidth(states)
    states, arrivals, weights = states[rows], arrivals[rows], weights[rows]
    step_length = np.sqrt(np.average(((arrivals - states) ** 2).sum(axis=1), weights=weights + 1e-300))
    if len(rows) < 6 or not step_length:
        return widest

    def operator(bandwidth: float, rows: Array | slice, min_ridge: float = 0.0) -> LowRankOperator:
        kernel, ridge = Gaussian(np.full(states.shape[1], bandwidth)), max(ridge_for(len(states)), min_ridge)
        return LowRankOperator(kernel, states[rows], arrivals[rows], weights[rows], ridge=ridge, rank=rank)

    # With a smaller ridge, so narrow a kernel lets Ψ̄ grow at every step on a few stray samples.
    pilot = operator(2 * step_length, np.s_[:], min_ridge=CONSTANTS.pilot_ridge)
    following = [*backward([pilot] * horizon, log_phi)[1:], None]
    targets = np.column_stack([integrand(pilot, log_phi, step, psi)[0] for step, psi in enumerate(following)])
    test = np.arange(len(rows)) % 3 == 0

    def error(bandwidth: float) -> float:
        fitted = operator(bandwidth, ~test)
        errors = fitted.kernel(states[test], fitted.centres) @ fitted(targets[~test]) - targets[test]
        # The sharpest steps should decide: a kernel that blurs one spoils all before it.
        return float((weights[test] @ errors**2 / (weights[test] @ targets[test] ** 2 + 1e-300)).sum())

    candidates = widest * 0.6 ** np.arange(8)
    return float(min(candidates[candidates >= min(step_length, widest)], key=error))

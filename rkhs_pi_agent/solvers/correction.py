"""The doubly robust correction of the recursion, from observed transitions and importance weights.

On each buffered transition, δ is the observed one-step target less the model's, for the action that was taken:

    δ = r + γ V(x′) − E_model[r + γ V(x′) | x, u]

Its regression on x, under truncated ratios π(u | x) / π_behaviour(u | x), estimates what a step of π earns beyond
the model's account. Added to every step of the recursion, it makes the true value the fixed point, however wrong
the model. Where the model is right δ is only noise, so the regression is shrunk by how well it cross-validates.
"""

from functools import partial

import numpy as np
from scipy.special import expit

from rkhs_pi_agent.numerics.arrays import Array, columns
from rkhs_pi_agent.numerics.threads import together


def regress_errors(features: Array, offsets: Array, errors: Array, ratios: Array) -> tuple[Array, float]:
    """The shrunk weights of δ = `errors`, (n,), on `features`, (f, n), and the share of them that is trusted.

    The `offsets` u − π(x), (k, n), and their squares are regressors too, so the fit is that at π itself.
    Each half of the rows, in alternate blocks, predicts the other. The fit is scaled by the slope of δ on those
    predictions, and fades out unless the blocks agree on its sign by four standard errors.
    """
    size, features = len(features), np.vstack([features, offsets, offsets**2], dtype=np.float32)
    counts = ratios * ratios.sum() / (ratios @ ratios + 1e-300)  # they sum to the effective sample size
    blocks = np.arange(len(errors)) * 64 // max(len(errors), 1)
    halves = [np.flatnonzero(blocks % 2 == parity) for parity in (0, 1)]
    fits = together(partial(_ridge, features, errors, counts, rows) for rows in halves)
    predicted, remainder = np.zeros(len(errors)), errors.astype(float)
    for fit, others in zip(fits, halves[::-1], strict=True):
        predicted[others] = _applied(fit[:size], features[:size])[others]
        remainder[others] -= _applied(fit[size:], features[size:])[others]
    agreement = np.bincount(blocks, counts * predicted * remainder)
    slope = np.clip(agreement.sum() / (counts @ predicted**2 + 1e-300), 0.1, 1)
    significance = agreement.sum() / (np.linalg.norm(agreement) + 1e-300)
    trust = float(slope * expit(2.5 * (significance - 4)))
    return trust * np.mean(fits, axis=0)[:size], trust


def _ridge(features: Array, errors: Array, counts: Array, rows: Array) -> Array:
    roots = np.sqrt(counts[rows])
    weighted = columns(features, rows) * roots.astype(np.float32)
    normal = (weighted @ weighted.T).astype(float)
    normal += np.diag(1 + 1e-4 * normal.diagonal())
    return np.linalg.solve(normal, _applied(roots * errors[rows], weighted.T))


def _applied(weights: Array, features: Array) -> Array:
    """weights @ features, whatever the size of the weights, and with no float64 copy of the features."""
    unit = np.abs(weights).max(initial=0) or 1.0
    return unit * ((weights / unit).astype(np.float32) @ features).astype(float)

"""Whether the past says more about the next step than the observation does: a delay, or hidden state."""

from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.data.chains import chains
from rkhs_pi_agent.numerics.arrays import Array, standardised

MAX_DELAY = 10


class Fit(NamedTuple):
    """A model's moves from some `rows` of a sample, and their errors in standard deviations of the moves."""

    rows: Array  # (m,)
    predicted: Array  # (m, d)
    errors: Array  # (m, d)


def action_delay(states: Array, actions: Array, moves: Array, preceding: Array, rows: Array) -> int:
    """The lag at which actions move the state, in a linear model of `rows` with all lags at once.

    The effect of a lag is what the fit loses without it, so correlated actions do not confuse neighbouring lags.
    """
    past = chains(preceding, rows, MAX_DELAY + 1)
    past = past[: max(((past >= 0).mean(axis=1) > 0.4).sum(), 1)]
    past = past[:, past[-1] >= 0]
    design = np.hstack([*actions[past], states[past[0]], *moves[past[1:2]]])
    if len(design) < 5 * design.shape[1]:
        return 0
    design, targets = _standardised(design), _standardised(moves[past[0]])
    covariance = np.linalg.inv(design.T @ design + 1e-6 * len(design) * np.eye(design.shape[1]))
    weights, lags = covariance @ design.T @ targets, np.arange(len(past) * actions.shape[1]).reshape(len(past), -1)
    effects = np.array([(weights[k] * np.linalg.solve(covariance[np.ix_(k, k)], weights[k])).sum(axis=0) for k in lags])
    unexplained = np.var(targets - design @ weights, axis=0) + 1e-4
    strengths = (effects / unexplained).max(axis=1) / actions.shape[1]  # F statistics
    lag = int(strengths.argmax())
    return lag if strengths[lag] > max(5 * strengths[0], 30) else 0


def explains_errors(lag: int, fit: Fit, actions: Array, preceding: Array) -> bool:
    """Whether the action at that `lag` predicts some of the model's errors. A nonlinear plant can feign a delay."""
    past = chains(preceding, fit.rows, lag + 1)
    past = past[:, known := past[-1] >= 0]
    explained, left = _explained(fit.errors[known], [fit.predicted[known], actions[past[0]]], [actions[past[-1]]])
    return bool((explained > 0.05 * left).any())


def hidden_share(fit: Fit, moves: Array, actions: Array, preceding: Array) -> float:
    """The largest share of a dimension's motion that a model misses and the last few steps mostly predict.

    The prediction is a regressor too: a model that lacks state fits what it can by chance, and the past replaces that.
    """
    past = chains(preceding, fit.rows, 4)[1:]
    past = past[:, known := past[-1] >= 0]
    if known.sum() < 16 * (moves.shape[1] + actions.shape[1]):
        return np.nan
    explained, left = _explained(fit.errors[known], [fit.predicted[known]], [*moves[past], *actions[past]])
    return float(np.clip(explained[explained > 2 * left].max(initial=0), 0, 1))


def _explained(errors: Array, given: list[Array], added: list[Array]) -> tuple[Array, Array]:
    """Of each dimension's variance, what the `added` regressors explain beyond those `given`, and what is left."""
    errors = errors.clip(-3, 3)
    errors -= errors.mean(axis=0)
    without, left = (
        (errors - design @ np.linalg.lstsq(design, errors, rcond=1e-5)[0]).var(axis=0, ddof=design.shape[1])
        for design in (_standardised(np.hstack(given)), _standardised(np.hstack(given + added)))
    )
    return without - left, left


def _standardised(rows: Array) -> Array:
    return standardised(rows.T).T

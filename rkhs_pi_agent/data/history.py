"""Whether the past says more about the next step than the observation does: a delay, or hidden state."""

import numpy as np

from rkhs_pi_agent.data.chains import chains
from rkhs_pi_agent.numerics.arrays import Array, spread

MAX_DELAY = 10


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


def hidden_share(predicted: Array, actual: Array, moves: Array, actions: Array, preceding: Array, rows: Array) -> float:
    """The largest share of a dimension's motion that a model misses and the last few steps mostly predict.

    `predicted` and `actual` are the moves from `rows`, (m, d). The prediction is a regressor too: a model that lacks
    state fits what it can by chance, and the past can only replace that, not add to it.
    """
    past = chains(preceding, rows, 4)[1:]
    known = past[-1] >= 0
    design = np.hstack([predicted[known], *moves[past[:, known]], *actions[past[:, known]]])
    if len(design) < 4 * design.shape[1]:
        return np.nan
    design, errors = _standardised(design), ((actual - predicted) / spread(moves.T))[known].clip(-3, 3)
    errors -= errors.mean(axis=0)
    without, left = (_unexplained(each, errors) for each in (design[:, : moves.shape[1]], design))
    explained = without - left
    return float(np.clip(explained[explained > 2 * left].max(initial=0), 0, 1))


def _unexplained(design: Array, targets: Array) -> Array:
    """The variance of each of the `targets`' columns about a least-squares fit, corrected for its size."""
    return (targets - design @ np.linalg.lstsq(design, targets, rcond=1e-5)[0]).var(axis=0, ddof=design.shape[1])


def _standardised(rows: Array) -> Array:
    return (rows - rows.mean(axis=0)) / spread(rows.T)

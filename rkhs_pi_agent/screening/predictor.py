"""A robust affine model of the readings, against which each of them is tested.

    x′ = x + A x + B u + c

Here u holds the latest few actions, since they may arrive late. States are robustly scaled.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.chains import chains
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.angles import wrap, wrap_periods
from rkhs_pi_agent.numerics.arrays import Array, evenly, quantile
from rkhs_pi_agent.numerics.robust import robust_least_squares
from rkhs_pi_agent.screening.scaling import on_circles
from rkhs_pi_agent.screening.settings import SCREENING


@dataclass(frozen=True)
class Predictor:
    sample: Sample
    periods: Array
    dynamics: Array  # Aᵀ
    forcing: Array  # B u + c on each row
    slack: Array  # the most that the unknown actions before an episode's start can add to that

    def step(self, states: Array, rows: Array | slice) -> tuple[Array, Array]:
        """The predictions from `states`, (n, d), under the actions of `rows`, and the sizes of their errors."""
        allowance = 1 + np.abs(states).max(axis=1, keepdims=True) / SCREENING.precise_within
        predicted = states + on_circles(states, self.periods) @ self.dynamics + self.forcing[rows]
        errors = _short_way(self.sample.next_states[rows] - predicted, self.periods)
        return predicted, (np.abs(errors) - self.slack[rows]).clip(0) / allowance


def fit_predictor(sample: Sample, preceding: Array, usable: Array) -> Predictor:
    """On the `usable` rows. Far ones are scaled down, so that neither a runaway nor a bad reading has leverage."""
    rows = np.flatnonzero(usable)
    periods = wrap_periods(sample.states[rows], sample.actions[rows], sample.next_states[rows])
    rows = rows[evenly(len(rows), 2_000)]
    lags = int(np.clip(len(rows) // (SCREENING.rows_per_gain * sample.actions.shape[1]), 1, SCREENING.action_lags))
    latest = chains(preceding, np.arange(len(sample)), lags)
    actions = np.pad(sample.actions, ((0, 1), (0, 0)))  # zeros for row −1, before an episode's start

    states, next_states = sample.states[rows], sample.next_states[rows]
    features, moves = on_circles(states, periods), _short_way(next_states - states, periods)
    features = features * (quantile(np.abs(features).T, 0.75) > 0.01)  # an entry mostly at rest has too few rows
    design = np.column_stack([features, *actions[latest[:, rows]], np.ones(len(rows))])
    weights = 1 / np.maximum(np.abs(np.hstack([states, next_states])).max(axis=1), SCREENING.surprise)
    fitted = robust_least_squares(weights * design.T, weights * moves.T, usual=1 - 3 * SCREENING.bulk).T
    dynamics, gains, constant = np.split(fitted, [features.shape[1], -1])
    gains = gains.reshape(lags, -1, gains.shape[1])
    forcing = sum((actions[each] @ gain for each, gain in zip(latest, gains, strict=True)), constant)
    return Predictor(sample, periods, dynamics, forcing, (latest.T < 0) @ np.abs(gains).sum(axis=1))


def _short_way(moves: Array, periods: Array) -> Array:
    """An angle's moves, wrapped unless they are too large for a wrap to explain."""
    if not periods.any():
        return moves
    return np.where(np.abs(moves) < 1.5 * periods, wrap(moves, periods), moves)

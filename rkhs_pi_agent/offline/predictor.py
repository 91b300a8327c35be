"""A tracker's predictor from a log with no noise in its actions.

A few changes of set point cannot determine the many weights of the filter's usual predictor. Those of an ARMAX model
with a drifting load they can, and dividing by its noise's polynomial C gives a predictor of the same form:

    Δy(t + 1) = (1 − A / C) Δy(t + 1) + (B / C) Δu(t)
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from rkhs_pi_agent.filtering.fitting import Identified
from rkhs_pi_agent.filtering.predictor import Predictor
from rkhs_pi_agent.numerics.arrays import Array, spread
from rkhs_pi_agent.offline.armax import POLES, Armax, Lags, Search, kinds_for
from rkhs_pi_agent.offline.signals import VALIDATION, Signals
from rkhs_pi_agent.settings import MAX_HISTORY

MAX_POLE = 0.88  # a log without loads would choose one so slow that a load is noticed late
MAX_LOSS = 1.1  # of a tracked output's one-step error, over the usual predictor's
NEGLIGIBLE = 1e-3  # of the largest weight


def parsimonious(identified: Identified, disturbances: Sequence[int]) -> Predictor:
    """Or the usual predictor, where a reading is an angle or no model of low order describes the plant."""
    usual, (outputs, set_points) = identified.predictor, identified.needs.tracked.T
    if usual.readout.geometry.periods.any() or len(usual.readout.geometry.circles):
        return usual
    given = np.setdiff1d(np.union1d(np.flatnonzero(usual.covariance.diagonal() == 0), disturbances), set_points)
    sample = identified.past.sample[identified.usable]
    signals = Signals.of(sample, set_points.tolist(), given.tolist(), VALIDATION.max_fitted_rows)
    if np.isin(outputs, given).any() or not (model := _best_model(signals, int(usual.dead_times.max()))):
        return usual
    errors = model.lags.unit * model.residuals[signals.with_past(np.arange(len(signals.sample)), 10)]
    variances = np.mean(np.minimum(errors**2, 25 * np.mean(errors**2, axis=0)), axis=0)
    own = _as_predictor(model, variances, usual)
    losses = own.covariance.diagonal()[outputs] / usual.covariance.diagonal()[outputs]
    return own if losses.max() < MAX_LOSS**2 else usual


def _best_model(signals: Signals, dead_time: int) -> Armax | None:
    poles, found = tuple(pole for pole in POLES if pole <= MAX_POLE), []
    for kind in (kind for kind in kinds_for(signals) if not kind.is_plain):
        search = Search(lags := Lags.of(signals, kind, dead_time), poles)
        structure = search.find(drifts=(True,))
        weights, criterion = search.solve(structure)
        found.append((criterion, Armax(lags, structure, weights)))
    return min(found, key=lambda each: each[0])[1] if found else None


def _as_predictor(model: Armax, variances: Array, usual: Predictor) -> Predictor:
    """Over the whole observation. A measured disturbance is expected to stay as it is."""
    signals, unit, (actions, size) = model.lags.signals, model.lags.unit, usual.direct.shape
    readings, loads = signals.readings, signals.disturbances
    of_readings, of_inputs = (each.cumsum(axis=0) * unit for each in model.weights_by_lag())

    polynomials = np.zeros((MAX_HISTORY, size + actions, len(readings)))  # −A and B, from the step that is predicted
    polynomials[0, readings] = -np.eye(len(readings))
    polynomials[1 : len(of_readings) + 1, readings] = of_readings / unit[:, None]
    polynomials[: len(of_inputs), size:] = of_inputs[:, :actions]
    polynomials[1 : len(of_inputs) + 1, loads] = of_inputs[:, actions:] / signals.disturbance_units[:, None]
    weights = np.zeros((MAX_HISTORY, size + actions, size))
    weights[..., readings] = lfilter([1], model.noise, polynomials, axis=0)

    sizes = np.abs(weights[1:, :, readings]) / unit * np.append(spread(signals.sample.states.T), [1] * actions)[:, None]
    lags = 1 + np.flatnonzero((sizes >= NEGLIGIBLE * sizes.max(axis=(0, 2), keepdims=True).clip(1e-9)).any(axis=(1, 2)))
    covariance = np.zeros((size, size))
    covariance[readings, readings] = variances
    readout = replace(usual.readout, lagged=weights[1 : 1 + lags.max(initial=1)], levels=0 * usual.readout.levels)
    return Predictor(readout, weights[0, size:], covariance, np.array(model.structure.delays[:actions]))

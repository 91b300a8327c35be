"""Fitting the linear predictor: each action's dead time, the number of lags, and the action before a start."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from rkhs_pi_agent.filtering.filter import Readout
from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.filtering.past import Past
from rkhs_pi_agent.filtering.predictor import Predictor
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.tuning import Memory


def fit_predictor(
    past: Past, geometry: Geometry, usable: Array, signals: Array, longest: int, settings: Memory
) -> Predictor:
    """From the `usable` rows, (n,), and the entries that are `signals`, (d,), with at most `longest` lags."""
    sample = past.sample
    rows = np.flatnonzero(usable & (past.ages >= min(np.quantile(past.ages[usable], 0.25), 12)))
    rows = rows[evenly(len(rows), settings.max_rows)]
    signals = signals & (np.ptp(past.changes[rows, : len(signals)], axis=0) > 0)
    has_level = (signals | np.isin(np.arange(len(signals)), geometry.circles)) & (geometry.periods == 0)
    regression = _Regression(past, rows, signals, has_level, sample.states[rows].mean(axis=0))

    actions, terms = sample.actions.shape[1], min(settings.max_terms, len(rows) // 8)
    longest = max(min(longest, int(np.quantile(past.ages[rows], 0.7))), 1)
    counts = [count for count in settings.lags if count <= min(longest, terms / (signals.sum() + actions))] or [1]
    searched = min(settings.max_dead_time + 6, longest, (2 * terms) // (3 * actions))
    dead_times, reaches = regression.dead_times(min(counts[-1], 9), searched)

    def action_lags(count: int) -> Array:
        return np.minimum(np.maximum(dead_times + count, reaches), longest)

    widest = regression.design(counts[-1], action_lags(counts[-1]))
    errors = np.array([widest.held_out_error(count, action_lags(count)) for count in counts])
    count = counts[int((errors <= errors.min() + settings.lag_gain).argmax())]
    lagged, levels, direct, covariance = widest.solved(count, action_lags(count), settings.smoothing)
    resting = past.last_actions[past.preceding < 0][0]
    return Predictor(Readout(geometry, regression.centre, resting, lagged, levels), direct, covariance, dead_times)


def with_resting_action(predictor: Predictor, past: Past) -> Predictor:
    """The action before a start that best explains the first steps: their errors are linear in it."""
    readout, size = predictor.readout, len(predictor.covariance)
    early = past.ages <= len(readout.lagged)
    errors = past.changes[:-1, :size] - past.read(readout)[0] - past.changes[:-1, size:] @ predictor.direct
    slopes = np.concatenate([[readout.levels[size:-1] - predictor.direct], -readout.lagged[:, size:]])[past.ages[early]]
    precisions = 1 / (np.mean(errors[early] ** 2, axis=0) + 1e-300)
    curvature = np.einsum("nkd,d,nld->kl", slopes, precisions, slopes) + 10 * np.eye(len(readout.resting))
    shift = np.linalg.solve(curvature, np.einsum("nkd,d,nd->k", slopes, precisions, errors[early]))
    return replace(predictor, readout=replace(readout, resting=(readout.resting + shift).clip(-1, 1)))


@dataclass(frozen=True)
class _Regression:
    past: Past
    rows: Array
    signals: Array
    has_level: Array
    centre: Array

    def design(self, lags: int, action_lags: Array) -> "_Design":
        past, rows, size = self.past, self.rows, len(self.signals)
        counts = np.append(lags * self.signals, action_lags)
        depth = max(int(counts.max()), 1)
        is_lagged = np.arange(depth)[:, None] < counts
        lag, channel = np.nonzero(is_lagged)
        lagged = np.hstack([past.lagged(part, depth)[:, lag, channel].T for part in np.array_split(rows, 8)])
        levels = (past.sample.states[rows] - self.centre)[:, self.has_level], past.last_actions[rows]
        inputs = np.vstack([lagged, np.hstack([*levels, np.ones((len(rows), 1)), past.changes[rows, size:]]).T])
        return _Design(self, inputs, past.changes[rows, :size][:, self.signals].T, lag, channel)

    def dead_times(self, lags: int, searched: int) -> tuple[Array, Array]:
        """For each action, the first lag at which it moves some reading, and the last that is needed.

        Wald's test is applied to ever more lags, from either end.
        """
        actions = self.past.sample.actions.shape[1]
        design = self.design(lags, np.full(actions, max(searched, 1)))
        weights, inverse, variances = design.estimate()
        onsets, reaches = np.zeros((2, actions), int)
        for action in range(actions):
            lagged = np.flatnonzero(design.channel == len(self.signals) + action)
            own = np.r_[len(inverse) - actions + action, lagged, len(inverse) - 2 * actions - 1 + action]
            by_lag = np.eye(len(own)) - np.eye(len(own), k=-1)  # from the weights of the moves and the level
            by_lag[:, -1] = np.arange(len(own)) == 1
            effects, covariance = by_lag @ weights[own], by_lag @ inverse[np.ix_(own, own)] @ by_lag.T
            if (onset := _first_effect(effects, covariance, variances)) is not None:
                idle = _first_effect(effects[::-1], covariance[::-1, ::-1], variances) or 0
                onsets[action], reaches[action] = onset, max(len(own) - 2 - idle, 0)
        return onsets, reaches


def _first_effect(effects: Array, covariance: Array, variances: Array) -> int | None:
    """With little noise even a linear model's misfit is significant, so a share of the whole is asked for too."""
    # A very smooth action leaves it so ill-conditioned that rounding can make it indefinite.
    covariance = (covariance + covariance.T) / 2 + 1e-12 * covariance.trace() * np.eye(len(covariance))
    whitened = solve_triangular(np.linalg.cholesky(covariance), effects, lower=True)
    statistics, freedom = np.cumsum(whitened**2 / variances, axis=0), np.arange(1, len(effects) + 1)[:, None]
    significant = statistics > freedom + 5 * np.sqrt(2 * freedom) + 8 + 0.02 * statistics[-1].max(initial=0)
    return int(significant.any(axis=1).argmax()) if significant.any() else None


class _Design:
    """Normal equations, for each of two interleaved halves. Rows that a first fit misses widely count for less."""

    def __init__(self, regression: _Regression, inputs: Array, targets: Array, lag: Array, channel: Array) -> None:
        self._regression, self.lag, self.channel = regression, lag, channel
        self._scale, self._unit = np.sqrt(np.mean(inputs**2, axis=1)), spread(targets) if len(targets) else np.ones(0)
        self._scale[self._scale == 0] = 1
        data = np.vstack([inputs / self._scale[:, None], targets / self._unit[:, None]])
        self._size, self._count = len(inputs), data.shape[1]
        errors = data[self._size :] - self._solve(data @ data.T, np.arange(self._size)).T @ data[: self._size]
        sizes = (np.abs(errors) / (np.quantile(np.abs(errors), 0.75, axis=1, keepdims=True) + 1e-4)).max(
            axis=0, initial=0
        )
        data /= np.sqrt(1 + (sizes / 5) ** 2)
        odd = np.arange(self._count) * 16 // self._count % 2 == 1
        self._halves = [part @ part.T for part in (data[:, odd], data[:, ~odd])]
        self._whole = self._halves[0] + self._halves[1]

    def estimate(self) -> tuple[Array, Array, Array]:
        """With every term: the weights, their covariance under unit noise, and each output's noise."""
        terms = np.arange(self._size)
        weights, ridged = self._solve(self._whole, terms), self._ridged(self._whole, terms)
        variances = self._scatter(self._whole, terms, weights).diagonal() / max(self._count - self._size, 1) + 1e-8
        return weights / self._scale[:, None], np.linalg.inv(ridged) / np.outer(self._scale, self._scale), variances

    def held_out_error(self, lags: int, action_lags: Array) -> float:
        """The mean over the outputs of its logarithm."""
        return self._held_out_error(self._terms(lags, action_lags))

    def solved(self, lags: int, action_lags: Array, smoothing: tuple[float, ...]) -> tuple[Array, Array, Array, Array]:
        """A `Predictor`'s lagged, level and direct weights, and its covariance."""
        regression, terms = self._regression, self._terms(lags, action_lags)
        size, actions = len(regression.signals), len(action_lags)
        solution = self._solve(self._whole, terms, self._smoothing(terms, actions, smoothing))
        weights, covariance = np.zeros((self._size, size)), np.zeros((size, size))
        weights[np.ix_(terms, regression.signals)] = solution * self._unit / self._scale[terms, None]
        scatter = self._scatter(self._whole, terms, solution) / max(self._count - len(terms), 1)
        scatter += 1e-8 * np.eye(len(scatter))
        covariance[np.ix_(regression.signals, regression.signals)] = scatter * np.outer(self._unit, self._unit)
        lagged, levels = np.zeros((self.lag.max() + 1, size + actions, size)), np.zeros((size + actions + 1, size))
        lagged[self.lag, self.channel] = weights[: len(self.lag)]
        levels[np.append(regression.has_level, np.ones(actions + 1, bool))] = weights[len(self.lag) : -actions]
        return lagged[: max(lags, action_lags.max())], levels, weights[-actions:], covariance

    def _held_out_error(self, terms: Array, penalty: Array | float = 0) -> float:
        pairs = self._halves, self._halves[::-1]
        scatter = sum(self._scatter(tested, terms, self._solve(known, terms, penalty)) for known, tested in pairs)
        return float(np.log(np.diagonal(scatter) / self._count + 1e-5).sum() / max(2 * len(self._unit), 1))

    def _smoothing(self, terms: Array, actions: int, strengths: tuple[float, ...]) -> Array:
        """A penalty on the roughness of each action's weights over its lags, as strong as held-out rows bear out.

        A loop with no added noise leaves the high frequencies unexcited, and a controller would act on their errors.
        """
        roughness, unscaled = np.zeros((len(terms), len(terms))), np.eye(self._size)[:, terms] / self._scale[terms]
        for action in range(actions):
            lagged = np.intersect1d(np.flatnonzero(self.channel == len(self._regression.signals) + action), terms)
            direct, level = unscaled[action - actions], unscaled[action - 2 * actions - 1]
            impulses = np.diff([0 * direct, direct, *unscaled[lagged], 0 * direct], axis=0)
            impulses[1] += level
            steps = np.diff(impulses, axis=0) * self._scale[action - actions]
            roughness += self._count * steps.T @ steps
        return min((each * roughness for each in strengths), key=lambda penalty: self._held_out_error(terms, penalty))

    def _terms(self, lags: int, action_lags: Array) -> Array:
        counts = np.append(np.full(len(self._regression.signals), lags), action_lags)
        return np.append(np.flatnonzero(self.lag < counts[self.channel]), np.arange(len(self.lag), self._size))

    def _ridged(self, products: Array, terms: Array) -> Array:
        return products[np.ix_(terms, terms)] + 1e-7 * self._count * np.eye(len(terms))

    def _solve(self, products: Array, terms: Array, penalty: Array | float = 0) -> Array:
        return np.linalg.solve(self._ridged(products, terms) + penalty, products[terms, self._size :])

    def _scatter(self, products: Array, terms: Array, weights: Array) -> Array:
        mixing = np.zeros((len(products), weights.shape[1]))
        mixing[terms], mixing[self._size :] = -weights, np.eye(weights.shape[1])
        return mixing.T @ products @ mixing

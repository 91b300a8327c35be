"""Linear models of the plant with few parameters, which a loop's few changes of set point can determine.

    A(q) y(t + 1) = B(q) u(t − delay) + (1 − c q⁻¹)ᵐ e(t + 1)

A and B have about n terms, the order, and m = n. Where a load drifts, y and u stand for their changes, and m = n + 1.
Once both sides are divided by the noise's polynomial, each pole c and each delay takes one small least squares. The
error is that of one step, which feedback does not bias as long as the noise is described well.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter

from rkhs_pi_agent.numerics.arrays import Array, spread
from rkhs_pi_agent.offline.signals import VALIDATION, Signals
from rkhs_pi_agent.offline.simulators import Outcome

POLES = (0.0, 0.3, 0.5, 0.65, 0.75, 0.82, 0.88, 0.92, 0.95)
FAR = 1e3  # standard deviations from the log, at which a reading that runs away is stopped

State = tuple[Array, Array, Array]
"""The latest standardised readings, the inputs before them, and the errors e, newest first: (n, lags, entries)."""


class Kind(NamedTuple):
    """A family of structures."""

    order: int
    is_plain: bool  # with a pole of zero, no drift and all of B, which is ARX

    def __str__(self) -> str:
        return f"{'ARX' if self.is_plain else 'ARMAX'} of order {self.order}"


def kinds_for(signals: Signals) -> list[Kind]:
    """Those that the log has rows enough for."""
    terms = min(len(signals.sample) / 10, VALIDATION.max_terms)
    most = max(terms / (len(signals.readings) + signals.plant.actions.shape[1]), 1)
    kinds = [*(Kind(n, True) for n in VALIDATION.arx_orders), *(Kind(n, False) for n in VALIDATION.armax_orders)]
    return [kind for kind in kinds if kind.order <= most]


@dataclass(frozen=True)
class Structure:
    pole: float
    drifts: bool
    delays: tuple[int, ...]  # of each input
    numerator: int  # the terms of B


@dataclass(frozen=True)
class Lags:
    """The terms that the structures of one kind draw on."""

    signals: Signals
    kind: Kind
    max_delay: int
    centre: Array  # of each reading
    unit: Array

    @classmethod
    def of(cls, signals: Signals, kind: Kind, dead_time: int | None) -> "Lags":
        """Delays are searched beyond the `dead_time` that the agent has found, unless it has no memory."""
        readings, inputs = signals.plant.states, signals.plant.actions.shape[1]
        max_delay = 0 if dead_time is None else max(dead_time + 5, VALIDATION.min_delay_searched)
        max_delay = min(max_delay, VALIDATION.max_terms // (2 * inputs))
        return cls(signals, kind, max_delay, readings.mean(axis=0), spread(readings.T))

    def past(self, rows: Array) -> tuple[Array, Array]:
        """The first two parts of a `State`."""
        plant, earlier = self.signals.plant, self.signals.before(rows, self._span)
        return (plant.states[earlier[:, : self.kind.order + 1]] - self.centre) / self.unit, plant.actions[
            earlier[:, 1:]
        ]

    def regression(self, rows: Array) -> tuple[Array, Array]:
        """The terms, and the readings' changes."""
        plant, (readings, inputs) = self.signals.plant, self.past(rows)
        inputs = np.concatenate([plant.actions[rows, None], inputs], axis=1)
        return _terms(readings, inputs), (plant.next_states[rows] - plant.states[rows]) / self.unit

    def basis(self, structure: Structure) -> Array:
        """Of the weights, (terms, parameters)."""

        def lags(size: int, first: int, count: int) -> Array:
            return np.eye(size, count, -first) - structure.drifts * np.eye(size, count, -first - 1)

        order, width = self.kind.order, structure.numerator
        blocks = [lags(order + 1, 0, order)] * len(self.unit) + [lags(self._span, at, width) for at in structure.delays]
        return block_diag(*blocks, np.ones((1, 1 - structure.drifts)))

    def noise(self, structure: Structure) -> Array:
        """Its polynomial."""
        return np.poly([structure.pole] * (self.kind.order + structure.drifts))

    def whitened(self, values: Array, noise: Array) -> Array:
        """`values` of each row, divided by the polynomial of the `noise`."""
        return np.vstack([lfilter([1], noise, run, axis=0) for run in np.split(values, self.signals.breaks)])

    @property
    def _span(self) -> int:
        return self.max_delay + self.kind.order + 2


@dataclass(frozen=True)
class Armax:
    lags: Lags
    structure: Structure
    weights: Array  # of the `lags`' terms

    repeat = 1

    @classmethod
    def fit(cls, lags: Lags, rows: Array) -> "Armax":
        search = Search(replace(lags, signals=lags.signals.only(rows, VALIDATION.max_fitted_rows)), POLES)
        structure = search.find(drifts=(False, True))
        return cls(lags, structure, search.solve(structure)[0])

    def weights_by_lag(self) -> tuple[Array, Array]:
        """Those of the readings and of the inputs, each (lags, entries, readings)."""
        size, inputs = len(self.lags.unit), len(self.structure.delays)
        of_readings, of_inputs = np.split(self.weights[:-1], [size * (self.lags.kind.order + 1)])
        return of_readings.reshape(size, -1, size).swapaxes(0, 1), of_inputs.reshape(inputs, -1, size).swapaxes(0, 1)

    @cached_property
    def noise(self) -> Array:
        return self.lags.noise(self.structure)

    @property
    def name(self) -> str:
        return str(self.lags.kind)

    @property
    def periods(self) -> Array:
        return np.zeros(self.weights.shape[1])

    def start(self, rows: Array) -> State:
        earlier = self.lags.signals.before(rows, len(self.noise))
        has_happened = earlier[:, 1:] != earlier[:, :-1]
        return *self.lags.past(rows), self.residuals[earlier[:, 1:]] * has_happened[..., None]

    def step(self, state: State, inputs: Array, rows: Array | None, rng: object = None) -> Outcome:
        """With the errors that it makes at `rows`, so that the logged actions would give the logged readings."""
        readings, inputs = state[0], np.concatenate([inputs[:, None], state[1]], axis=1)
        errors = np.concatenate([0 * readings[:, :1] if rows is None else self.residuals[rows, None], state[2]], axis=1)
        arrivals = (readings[:, 0] + _terms(readings, inputs) @ self.weights + self.noise @ errors).clip(-FAR, FAR)
        state = np.concatenate([arrivals[:, None], readings[:, :-1]], axis=1), inputs[:, :-1], errors[:, :-1]
        return Outcome(state, self.lags.centre + self.lags.unit * arrivals)

    @cached_property
    def residuals(self) -> Array:
        """e of each row, standardised."""
        count = len(self.lags.signals.sample)
        blocks = map(self.lags.regression, np.array_split(np.arange(count), 1 + count // 5_000))
        return self.lags.whitened(np.vstack([changes - terms @ self.weights for terms, changes in blocks]), self.noise)


class Search:
    """Among the structures of one kind, by the Bayesian information criterion."""

    def __init__(self, lags: Lags, poles: tuple[float, ...]) -> None:
        rows = np.arange(len(lags.signals.sample))
        self._lags, self._poles = lags, (0.0,) if lags.kind.is_plain else poles
        self._data = np.hstack(lags.regression(rows))
        self._settled = lags.signals.with_past(rows, VALIDATION.settling_steps)
        self._products: dict[tuple[float, ...], Array] = {}
        self._solutions: dict[Structure, tuple[Array, float]] = {}

    def find(self, drifts: tuple[bool, ...]) -> Structure:
        """Feedback leaves the high frequencies unexcited, so each term of B must earn its place."""
        order, is_plain = self._lags.kind
        forms = [(False, order + 1)] if is_plain else product(drifts, {1, 2, order + 1})
        return self._best([self._descend(*form) for form in forms])

    def solve(self, structure: Structure) -> tuple[Array, float]:
        """The weights, and the criterion."""
        if structure not in self._solutions:
            basis, whole, count = self._lags.basis(structure), self._whitened_products(structure), len(self._settled)
            size = len(basis)
            products, moments = basis.T @ whole[:size, :size] @ basis, whole[:size, size:]
            products += np.diag(1e-10 * products.diagonal() + 1e-12)
            weights = basis @ np.linalg.solve(products, basis.T @ moments)
            errors = (whole.diagonal()[size:] - (weights * moments).sum(axis=0)).clip(0) + 1e-9 * count
            self._solutions[structure] = weights, float(np.sum(count * np.log(errors) + len(products) * np.log(count)))
        return self._solutions[structure]

    def _descend(self, drifts: bool, numerator: int) -> Structure:
        """Along each input's delay and the pole in turn."""
        inputs, delays = self._lags.signals.plant.actions.shape[1], range(self._lags.max_delay + 1)
        best = Structure(self._poles[len(self._poles) // 2], drifts, (0,) * inputs, numerator)
        for _ in range(2):
            for at in range(inputs):
                before, after = best.delays[:at], best.delays[at + 1 :]
                best = self._best([replace(best, delays=(*before, delay, *after)) for delay in delays])
            best = self._best([replace(best, pole=pole) for pole in self._poles])
        return best

    def _best(self, structures: list[Structure]) -> Structure:
        return min(structures, key=lambda each: self.solve(each)[1])

    def _whitened_products(self, structure: Structure) -> Array:
        if (noise := tuple(self._lags.noise(structure))) not in self._products:
            data = self._lags.whitened(self._data, np.array(noise))[self._settled]
            self._products[noise] = data.T @ data
        return self._products[noise]


def _terms(readings: Array, inputs: Array) -> Array:
    """Each entry's lags in turn, and a constant."""
    count = len(readings)
    return np.hstack([*(each.swapaxes(1, 2).reshape(count, -1) for each in (readings, inputs)), np.ones((count, 1))])

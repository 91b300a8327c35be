"""Linear models of the plant with few parameters, which a loop's few changes of set point can determine.

    A(q) y(t + 1) = B(q) u(t − delay) + (1 − c q⁻¹)ⁿ e(t + 1)

A and B have about n terms, the order. Divided by the noise's polynomial, this is a long ARX model whose weights lie in
a small subspace, so each pole c and each delay takes one small least squares. The error is that of one step, which
feedback does not bias as long as the noise is described well.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import binom

from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.offline.signals import VALIDATION, Signals
from rkhs_pi_agent.offline.simulators import Outcome

POLES = (0.0, 0.3, 0.5, 0.65, 0.75, 0.82, 0.88)
FAR = 1e3  # standard deviations from the log, at which a reading that runs away is stopped

State = tuple[Array, Array]
"""The latest standardised readings and the inputs before them, newest first: (n, lags, entries)."""


@dataclass(frozen=True)
class Structure:
    order: int
    pole: float
    delays: tuple[int, ...]  # of each input
    numerator: int  # the terms of B


class Kind(NamedTuple):
    """A family of structures."""

    order: int
    is_plain: bool  # with a pole of zero and all of B, which is ARX

    def __str__(self) -> str:
        return f"{'ARX' if self.is_plain else 'ARMAX'} of order {self.order}"


@dataclass(frozen=True)
class Lags:
    """The terms of the long ARX model."""

    signals: Signals
    depth: int
    max_delay: int

    @classmethod
    def of(cls, signals: Signals, max_delay: int) -> "Lags":
        inputs = signals.plant.actions.shape[1]
        max_delay = min(max_delay, VALIDATION.max_terms // (2 * inputs))
        depth = (VALIDATION.max_terms - inputs * max_delay) // (len(signals.readings) + inputs)
        return cls(signals, int(np.clip(depth, 1, VALIDATION.max_lags)), max_delay)

    @property
    def kinds(self) -> list[Kind]:
        """Those that half of the log has rows enough for."""
        most = len(self.signals.sample) / 10 / (len(self.signals.readings) + self.signals.plant.actions.shape[1])
        kinds = [*(Kind(n, True) for n in VALIDATION.arx_orders), *(Kind(n, False) for n in VALIDATION.armax_orders)]
        return [kind for kind in kinds if kind.order <= max(min(most, self.depth), 1)]

    def state(self, rows: Array) -> State:
        plant, earlier = self.signals.plant, self.signals.before(rows, self.depth + self.max_delay + 1)
        return self.standardised(plant.states[earlier[:, : self.depth]]), plant.actions[earlier[:, 1:]]

    def regression(self, rows: Array) -> tuple[Array, Array]:
        plant, (readings, inputs) = self.signals.plant, self.state(rows)
        inputs = np.concatenate([plant.actions[rows, None], inputs], axis=1)
        return _terms(readings, inputs), self.standardised(plant.next_states[rows])

    def basis(self, structure: Structure) -> Array:
        """Of the weights, (terms, parameters)."""
        of_reading = _impulses(structure.order, structure.pole, self.depth)[:, : structure.order]
        of_input = _impulses(structure.order, structure.pole, self.depth + 1)[:, : structure.numerator]
        size, span = len(self.signals.readings), len(of_input) + self.max_delay
        tops = [*range(0, size * self.depth, self.depth)]
        tops += [size * self.depth + at * span + delay for at, delay in enumerate(structure.delays)]
        blocks = [of_reading] * size + [of_input] * len(structure.delays)
        basis = np.zeros(
            (size * self.depth + len(structure.delays) * span + 1, sum(each.shape[1] for each in blocks) + 1)
        )
        left = 0
        for top, block in zip(tops, blocks, strict=True):
            basis[top : top + len(block), left : (left := left + block.shape[1])] = block
        basis[-1, -1] = 1
        return basis

    def standardised(self, readings: Array) -> Array:
        return (readings - self.scale[0]) / self.scale[1]

    @cached_property
    def scale(self) -> tuple[Array, Array]:
        return self.signals.plant.states.mean(axis=0), spread(self.signals.plant.states.T)


@dataclass(frozen=True)
class Armax:
    lags: Lags
    kind: Kind
    weights: Array  # of the `lags`' terms

    repeat = 1

    @property
    def name(self) -> str:
        return str(self.kind)

    @property
    def periods(self) -> Array:
        return np.zeros(self.weights.shape[1])

    def start(self, rows: Array) -> State:
        return self.lags.state(rows)

    def step(self, state: State, inputs: Array, rows: Array | None, rng: object = None) -> Outcome:
        """With the errors that it makes at `rows`, so that the logged actions would give the logged readings."""
        readings, inputs = state[0], np.concatenate([inputs[:, None], state[1]], axis=1)
        arrivals = _terms(readings, inputs) @ self.weights + (0 if rows is None else self.residuals[rows])
        arrivals, (centre, unit) = arrivals.clip(-FAR, FAR), self.lags.scale
        state = np.concatenate([arrivals[:, None], readings[:, :-1]], axis=1), inputs[:, :-1]
        return Outcome(state, centre + unit * arrivals)

    @cached_property
    def residuals(self) -> Array:
        """Of each row, standardised."""
        count = len(self.lags.signals.sample)
        blocks = map(self.lags.regression, np.array_split(np.arange(count), 1 + count // 5_000))
        return np.vstack([targets - terms @ self.weights for terms, targets in blocks])


@dataclass(frozen=True)
class NormalEquations:
    """Of some of the log's rows. They serve every structure."""

    lags: Lags
    count: int
    products: Array  # of the terms
    moments: Array  # of the terms and the targets
    squares: Array  # of the targets

    @classmethod
    def of(cls, lags: Lags, rows: Array) -> "NormalEquations":
        rows = lags.signals.with_past(rows, lags.depth // 3)
        terms, targets = lags.regression(rows[evenly(len(rows), VALIDATION.max_fitted_rows)])
        return cls(lags, len(terms), terms.T @ terms, terms.T @ targets, (targets**2).sum(axis=0))

    def fit(self, kind: Kind) -> Armax:
        """Feedback leaves the high frequencies unexcited, so each term of B must earn its place."""
        inputs, delays = self.lags.signals.plant.actions.shape[1], range(self.lags.max_delay + 1)
        found = []
        for numerator in {kind.order + 1} if kind.is_plain else {1, 2, kind.order + 1}:
            best = Structure(kind.order, 0.0 if kind.is_plain else 0.65, (0,) * inputs, numerator)
            for _ in range(1 if kind.is_plain else 2):
                for at in range(inputs):
                    before, after = best.delays[:at], best.delays[at + 1 :]
                    best = self._best([replace(best, delays=(*before, delay, *after)) for delay in delays])
                best = best if kind.is_plain else self._best([replace(best, pole=pole) for pole in POLES])
            found.append(best)
        return Armax(self.lags, kind, self._solve(self._best(found))[0])

    def _best(self, structures: list[Structure]) -> Structure:
        return min(structures, key=lambda each: self._solve(each)[1])

    def _solve(self, structure: Structure) -> tuple[Array, float]:
        """The weights, and the Bayesian information criterion."""
        basis = self.lags.basis(structure)
        products = basis.T @ self.products @ basis
        products += 1e-12 * products.trace() * np.eye(len(products))
        weights = basis @ np.linalg.solve(products, basis.T @ self.moments)
        errors = (self.squares - (weights * self.moments).sum(axis=0)).clip(0) + 1e-9 * self.count
        return weights, float(np.sum(self.count * np.log(errors) + len(products) * np.log(self.count)))


@cache
def _impulses(order: int, pole: float, count: int) -> Array:
    """The impulse response of 1 / (1 − c q⁻¹)ⁿ and its n delays, as columns, each made orthogonal to those before."""
    lags = np.arange(count)
    return np.linalg.qr(toeplitz(binom(lags + order - 1, lags) * pole**lags, np.zeros(order + 1)))[0]


def _terms(readings: Array, inputs: Array) -> Array:
    """Each entry's lags in turn, and a constant."""
    count = len(readings)
    return np.hstack([*(each.swapaxes(1, 2).reshape(count, -1) for each in (readings, inputs)), np.ones((count, 1))])

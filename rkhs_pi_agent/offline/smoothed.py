"""A kernel model whose hidden state is the inputs, smoothed over several time constants τ:

    y(t + 1) = y(t) + f(y(t), z(t)),    z(t) = z(t − 1) + (u(t) − z(t − 1)) / τ

The agent's filter draws its hidden state from the readings, so in a long simulation its errors feed back on
themselves. Here they cannot. A single step is mostly noise, so the kernel is wide and its metrics are not fitted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.numerics.expansion.fitting import Posterior
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.offline.signals import VALIDATION, Signals
from rkhs_pi_agent.offline.simulators import Outcome

TIME_CONSTANTS = np.array([4, 8, 16, 32])  # τ, in steps
METRICS, RIDGE = 16, 0.25
SATURATED = 0.01  # the share of the rows at one end of a reading's range, from which that end is a bound

State = tuple[Array, Array]
"""y(t), (n, d), and z(t − 1), (n, time constants, k)."""


@dataclass(frozen=True)
class Smoothed:
    signals: Signals
    hidden: Array  # z(t − 1) of each row
    increments: KernelExpansion  # f
    bounds: Array  # of the readings, (2, d)

    name = "kernel model of smoothed inputs"
    repeat = 1

    @classmethod
    def fit(cls, signals: Signals, rng: np.random.Generator, rows: Array) -> "Smoothed":
        """Before a run began, the inputs are taken to have been at their mean."""
        plant, rows = signals.plant, rows[evenly(len(rows), VALIDATION.max_fitted_rows)]
        usual = plant.actions[rows].mean(axis=0)
        runs = np.split(plant.actions - usual, signals.breaks)
        parts = [np.vstack([lfilter([0, 1], [tau, 1 - tau], run, axis=0) for run in runs]) for tau in TIME_CONSTANTS]
        hidden = usual + np.stack(parts, axis=1)
        points = _points(plant.states[rows], _smoothed(hidden[rows], plant.actions[rows]))
        changes = (plant.next_states - plant.states)[rows].T
        start = KernelExpansion.constant(len(points), np.zeros(len(changes)))
        kernel = start.rescaled(points.mean(axis=1), spread(points)).grown(METRICS, points, None, rng)
        weights = Posterior.of(kernel, points, changes, np.ones(len(rows)), RIDGE).mean
        return cls(signals, hidden, kernel.with_weights(weights), _bounds(plant.states[rows]))

    @property
    def periods(self) -> Array:
        return np.zeros(len(self.signals.readings))

    def start(self, rows: Array) -> State:
        return self.signals.plant.states[rows], self.hidden[rows]

    def step(self, state: State, inputs: Array, rows: Array, rng: object = None) -> Outcome:
        hidden = _smoothed(state[1], inputs)
        readings = (state[0] + self.increments(_points(state[0], hidden)).T + self._residuals[rows]).clip(*self.bounds)
        return Outcome((readings, hidden), readings)

    @cached_property
    def _residuals(self) -> Array:
        plant = self.signals.plant
        points = _points(plant.states, _smoothed(self.hidden, plant.actions))
        return plant.next_states - plant.states - self.increments(points).T


def _bounds(readings: Array) -> Array:
    """An end at which a reading has saturated, or else a whole range beyond it."""
    ends = np.quantile(readings, [0, 1], axis=0)
    is_saturated = (readings[:, None] == ends).mean(axis=0) >= SATURATED
    return np.where(is_saturated, ends, 2 * ends - ends[::-1])


def _smoothed(hidden: Array, inputs: Array) -> Array:
    return hidden + (inputs[:, None] - hidden) / TIME_CONSTANTS[:, None]


def _points(readings: Array, hidden: Array) -> Array:
    return np.hstack([readings, hidden.reshape(len(hidden), -1)]).T

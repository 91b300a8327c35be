"""The drift, the control matrix B and the noise, learned from transitions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from rkhs_pi_agent.arrays import Array
from rkhs_pi_agent.regression import Regression, regress, standardisation

RANK = 200
OUTLIER = 9.0  # times the median error: six standard deviations of a Gaussian
NEGLIGIBLE_NOISE = 1e-3  # as a share of the states' spread


@dataclass(frozen=True)
class Steering:
    """The mean next state from each of n states, as a function of the action."""

    passive: Array  # (n, d), where zero action leads
    gain: Array  # B: (n, d, k), or (d, k) when it is the same everywhere

    def __call__(self, actions: Array) -> Array:
        """(..., n, k) -> (..., n, d)."""
        if self.gain.ndim == 2:
            return self.passive + actions @ self.gain.T
        return self.passive + np.einsum("ndk,...nk->...nd", self.gain, actions)

    def pull_back(self, gradients: Array) -> Array:
        """Gradients in the next state, (n, d), as gradients in the action, (n, k)."""
        return gradients @ self.gain if self.gain.ndim == 2 else np.einsum("nd,ndk->nk", gradients, self.gain)

    def mean_curvature(self, curvature: Array) -> Array:
        """Bᵀ curvature B, averaged over the states."""
        gains = self.gain.reshape(-1, *self.gain.shape[-2:])
        return np.tensordot(gains, curvature @ gains, axes=([0, 1], [0, 1])) / len(gains)


@dataclass(frozen=True)
class Dynamics:
    """x′ = drift(x) + B(x) action + noise ε, with ε standard normal."""

    moves: Regression
    noise: Array  # (d, r)

    def at(self, states: Array) -> Steering:
        offset, matrix, gain = self._linear_part
        passive = offset + states @ matrix
        if not len(self.moves.landmarks):
            return Steering(passive, gain)
        curved = self.moves.kernel_part(states)
        return Steering(passive + curved[..., 0], gain + curved[..., 1:])

    def draw_noise(self, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((count, self.noise.shape[1])) @ self.noise.T

    @cached_property
    def _linear_part(self) -> tuple[Array, Array, Array]:
        moves, size = self.moves, len(self.noise)
        slopes = np.zeros((len(moves.centre), size))
        if moves.degree:
            slopes = moves.coefficients[1:] / moves.spread[:, None]
        return moves.coefficients[0] - moves.centre @ slopes, np.eye(size) + slopes[:size], slopes[size:].T


def fit_dynamics(states: Array, actions: Array, arrivals: Array, previous: Dynamics | None = None) -> Dynamics:
    moves, spread = arrivals - states, standardisation(arrivals)[1]
    guess = previous.moves if previous else None
    for _ in range(2):
        fitted = regress(states, actions, moves, degree=1, rank=RANK, previous=guess)
        guess = fitted = _without_idle_drift(fitted, states, actions, moves)
        errors = (moves - fitted(np.hstack([states, actions]))) / spread
        # A few hard stops would bend the smooth fit everywhere and pass for noise, so fit again without them.
        usual = _usual_rows(errors)
        if usual.all():
            break
        states, actions, moves, errors = states[usual], actions[usual], moves[usual], errors[usual]
    variances, directions = np.linalg.eigh(errors.T @ errors / len(errors))
    kept = variances > NEGLIGIBLE_NOISE**2
    return Dynamics(fitted, spread[:, None] * directions[:, kept] * np.sqrt(variances[kept]))


def _usual_rows(errors: Array) -> Array:
    sizes = np.abs(errors) / np.maximum(np.median(np.abs(errors), axis=0), NEGLIGIBLE_NOISE)
    worst = sizes.max(axis=1)
    return worst <= max(OUTLIER, np.quantile(worst, 0.9))


def _without_idle_drift(fitted: Regression, states: Array, actions: Array, moves: Array) -> Regression:
    """Drop the drift of each entry that shows none. Chance drift is tiny, but adds up over a horizon."""
    if not fitted.degree:
        return fitted
    gain = np.linalg.lstsq(actions, moves)[0]
    with_drift = ((moves - fitted(np.hstack([states, actions]))) ** 2).sum(axis=0)
    without = ((moves - actions @ gain) ** 2).sum(axis=0)
    terms = 1 + states.shape[1]
    idle = (without - with_drift) * len(moves) < chdtri(terms, 0.002) * with_drift
    plain = np.vstack([np.zeros((terms, len(idle))), gain])
    return replace(fitted, coefficients=np.where(idle, plain, fitted.coefficients), weights=fitted.weights * ~idle)

"""Control-affine dynamics, learned from transitions.

    x′ = f(x) + B(x) u + L ε

The drift f and the control matrix B, (d, k), come from one regression of x′ − x. L, (d, r), is a square root of its
residuals' covariance, and ε is standard normal. States are rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from rkhs_pi_agent.model.finite_horizon.settings import DYNAMICS
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.gp.regression import Regression, regress, standardisation


@dataclass(frozen=True)
class ControlAffineStep:
    """The mean next state from each of n states, as a function of the action."""

    passive: Array  # (n, d), where the middle of the action's bounds leads
    control_matrix: Array  # B: (n, d, k), or (d, k) when it is the same everywhere

    def __call__(self, actions: Array) -> Array:
        """(..., n, k) -> (..., n, d)."""
        if self.control_matrix.ndim == 2:
            return self.passive + actions @ self.control_matrix.T
        return self.passive + (self.control_matrix @ actions[..., None])[..., 0]

    def pull_back(self, gradients: Array) -> Array:
        """Gradients in the next state, (n, d), as gradients in the action, (n, k)."""
        return (
            gradients @ self.control_matrix
            if self.control_matrix.ndim == 2
            else np.einsum("nd,ndk->nk", gradients, self.control_matrix)
        )

    def mean_curvature(self, curvature: Array) -> Array:
        """Bᵀ curvature B, averaged over the states."""
        if self.control_matrix.ndim == 2:
            return self.control_matrix.T @ (curvature @ self.control_matrix)
        return (curvature.ravel() @ self._control_moments).reshape(self.control_matrix.shape[-1], -1)

    @cached_property
    def _control_moments(self) -> Array:
        """The mean of B ⊗ B, (d², k²), which serves every step that shares these states."""
        count, size, actions = self.control_matrix.shape
        flat = self.control_matrix.reshape(count, -1)
        return (flat.T @ flat / count).reshape(size, actions, size, actions).swapaxes(1, 2).reshape(size**2, -1)


@dataclass(frozen=True)
class Dynamics:
    """L is `noise`; or, where B varies and the noise enters through it, B(x) `action_noise`."""

    moves: Regression
    noise: Array  # (d, r)
    action_noise: Array | None = None  # (k, k)

    @property
    def is_linear(self) -> bool:
        return not len(self.moves.landmarks)

    def at(self, states: Array) -> ControlAffineStep:
        offset, matrix, control_matrix = self._linear_part
        passive = offset + states @ matrix
        if self.is_linear:
            return ControlAffineStep(passive, control_matrix)
        curved = self.moves.kernel_part(states)
        return ControlAffineStep(passive + curved[..., 0], control_matrix + curved[..., 1:])

    def to_action(self, affine_step: ControlAffineStep) -> Array:
        """The pseudo-inverse of B, (k, d) or (n, k, d), taken in standardised states so that no unit weighs more."""
        spread = self.moves.spread[: len(self.noise)]
        return np.linalg.pinv(affine_step.control_matrix / spread[:, None], rcond=1e-6) / spread

    def draw_noise(self, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((count, self.noise.shape[1])) @ self.noise.T

    def noise_at(self, affine_step: ControlAffineStep) -> Array:
        """(d, r), or (n, d, k)."""
        return self.noise if self.action_noise is None else affine_step.control_matrix @ self.action_noise

    def disturb(self, affine_step: ControlAffineStep, rng: np.random.Generator, copies: int = 1) -> Array:
        """One step's noise from each state. They come in `copies` blocks, which all get the same draws."""
        noise = self.noise_at(affine_step)
        draws = np.concatenate([rng.standard_normal((len(affine_step.passive) // copies, noise.shape[-1]))] * copies)
        return draws @ noise.T if self.action_noise is None else (noise @ draws[..., None])[..., 0]

    @cached_property
    def _linear_part(self) -> tuple[Array, Array, Array]:
        moves, size = self.moves, len(self.noise)
        slopes = np.zeros((len(moves.centre), size))
        if moves.degree:
            slopes = moves.coefficients[1:] / moves.spread[:, None]
        return moves.coefficients[0] - moves.centre @ slopes, np.eye(size) + slopes[:size], slopes[size:].T


def fit_dynamics(states: Array, actions: Array, next_states: Array, previous: Dynamics | None = None) -> Dynamics:
    """From `states` and `next_states`, (n, d), and `actions`, (n, k). `previous` shortens the search for a kernel."""
    free = ~_at_a_stop(states, next_states)
    states, actions, next_states = states[free], actions[free], next_states[free]
    moves, spread = next_states - states, standardisation(next_states)[1]
    # A guess also denoises the rows that tune the kernel. Amid much noise, an old one would hand down its errors.
    quiet = (
        previous is not None and (np.linalg.norm(previous.noise, axis=1) <= DYNAMICS.noisy * moves.std(axis=0)).all()
    )
    guess = previous.moves if previous and quiet else None
    for _ in range(2):
        fitted = regress(states, actions, moves, degree=1, rank=DYNAMICS.rank, previous=guess)
        guess = fitted = _without_idle_drift(fitted, states, actions, moves)
        errors = (moves - fitted(np.hstack([states, actions]))) / spread
        # A few hard stops would bend the smooth fit everywhere and pass for noise, so fit again without them.
        usual = _usual_rows(errors)
        if usual.all() and (quiet or not len(fitted.landmarks)):
            break
        states, actions, moves, errors = states[usual], actions[usual], moves[usual], errors[usual]
    variances, directions = np.linalg.eigh(errors.T @ errors / len(errors))
    kept = variances > DYNAMICS.min_noise**2
    dynamics = Dynamics(fitted, spread[:, None] * directions[:, kept] * np.sqrt(variances[kept]))
    if dynamics.is_linear or not kept.any():
        return dynamics
    few = evenly(len(states), 2_000)
    return replace(
        dynamics, action_noise=_action_noise(dynamics.at(states[few]).control_matrix / spread[:, None], errors[few])
    )


def _action_noise(control_matrices: Array, errors: Array) -> Array | None:
    """A square root of the errors' covariance as actions, if they are like noise in the action."""
    to_action = np.linalg.pinv(control_matrices, rcond=1e-6)
    as_actions = (to_action @ errors[..., None])[..., 0]
    unexplained = ((errors - (control_matrices @ as_actions[..., None])[..., 0]) ** 2).sum(axis=1)
    sizes, lengths = (errors**2).sum(axis=1), (as_actions**2).sum(axis=1)
    usual = as_actions[lengths <= np.quantile(lengths, 0.95)]  # where the learned B is near singular, they are huge
    variances, directions = np.linalg.eigh(usual.T @ usual / len(usual))
    action_noise = directions * np.sqrt(variances.clip(0))
    expected = ((control_matrices @ action_noise) ** 2).sum(axis=(1, 2))
    if np.median(unexplained) > 0.1 * np.median(sizes) or not (expected.all() and sizes.all()):
        return None
    return action_noise if np.log(sizes / expected).var() < np.log(sizes).var() else None


def _at_a_stop(states: Array, next_states: Array) -> Array:
    """Rows that end on a dimension's extreme, which may be a limit. Fitting its kink ruins the extrapolation."""
    at_ends = np.hstack([next_states == next_states.min(axis=0), next_states == next_states.max(axis=0)])
    moving = np.tile((states != next_states).any(axis=0), 2)
    stopped = at_ends[:, moving & (at_ends.mean(axis=0) < DYNAMICS.max_stopped)].any(axis=1)
    return stopped & (stopped.mean() < 2 * DYNAMICS.max_stopped)


def _usual_rows(errors: Array) -> Array:
    sizes = np.abs(errors) / np.maximum(np.median(np.abs(errors), axis=0), DYNAMICS.min_noise)
    worst = sizes.max(axis=1)
    return worst <= max(DYNAMICS.outlier, np.quantile(worst, 0.9))


def _without_idle_drift(fitted: Regression, states: Array, actions: Array, moves: Array) -> Regression:
    """Drop the drift of each dimension that shows none. Chance drift is tiny, but adds up over a horizon."""
    if not fitted.degree:
        return fitted
    control_matrix = np.linalg.lstsq(actions, moves)[0]
    with_drift = ((moves - fitted(np.hstack([states, actions]))) ** 2).sum(axis=0)
    without = ((moves - actions @ control_matrix) ** 2).sum(axis=0)
    terms = 1 + states.shape[1]
    idle = (without - with_drift) * len(moves) < chdtri(terms, 0.002) * with_drift
    plain = np.vstack([np.zeros((terms, len(idle))), control_matrix])
    return replace(fitted, coefficients=np.where(idle, plain, fitted.coefficients), weights=fitted.weights * ~idle)

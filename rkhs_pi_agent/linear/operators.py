"""Estimates of the conditional embedding operator U from m transitions (x, x′).

Given a function's values v at the next states, U finds α with Σⱼ αⱼ k(x, zⱼ) ≈ E[v(x′) | x] under the passive dynamics.
That is kernel ridge regression of v on x, with the Gram matrix G, the ridge ε and the importance weights W = p₀ / p.
The factorisation is done once, and serves every step and task.

Shapes: `states` and `arrivals` are (m, d), `weights` (m,), and the `centres` z (r, d). A call maps v, (m,), to α, (r,),
or several such columns at once.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from rkhs_pi_agent.linear.constants import CONSTANTS
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.gp.kernels import Gaussian, pivoted_cholesky


class Operator(Protocol):
    kernel: Gaussian
    centres: Array
    states: Array
    arrivals: Array

    @property
    def next_gram(self) -> Array:
        """k(x′, z), (m, r), which evaluates an expansion at the next states."""

    def __call__(self, values: Array) -> Array: ...


class _Sampled:
    kernel: Gaussian
    centres: Array

    def __init__(self, kernel: Gaussian, states: Array, arrivals: Array, weights: Array | None) -> None:
        if states.ndim != 2 or states.shape != arrivals.shape or not np.isfinite([states, arrivals]).all():
            raise ValueError(
                f"states and arrivals must be finite and both (m, d), got {states.shape}, {arrivals.shape}"
            )
        self.kernel, self.states, self.arrivals = kernel, states, arrivals
        self._weights = np.ones(len(states)) if weights is None else weights
        if self._weights.shape != (len(states),) or not (self._weights >= 0).all():
            raise ValueError(f"weights must be {len(states)} numbers, none negative or NaN")

    @cached_property
    def next_gram(self) -> Array:
        return self.kernel(self.arrivals, self.centres)

    @property
    def onward(self) -> Array:
        """The first release's name for `next_gram`."""
        return self.next_gram


class ExactOperator(_Sampled):
    """α = (W G + ε m I)⁻¹ W v, in O(m³) once. `printed` leaves W out of the inverse, as the paper does."""

    def __init__(
        self,
        kernel: Gaussian,
        states: Array,
        arrivals: Array,
        weights: Array | None = None,
        *,
        ridge: float = CONSTANTS.ridge,
        printed: bool = False,
    ) -> None:
        needed = 2 * 8 * len(states) ** 2
        if needed > (limit := CONSTANTS.max_exact_bytes):
            raise ValueError(
                f"the exact estimator would need {needed / 2**30:.1f} GiB for {len(states):,} transitions, over its "
                f"limit of {limit >> 30}: use the low-rank one (LowRankOperator, or operator='low-rank')"
            )
        super().__init__(kernel, states, arrivals, weights)
        self.centres = states
        self._outer = np.ones(len(states)) if printed else np.sqrt(self._weights)
        self._inner = self._weights if printed else self._outer
        gram = kernel(states, states)
        gram *= self._outer
        gram *= self._outer[:, None]
        gram.flat[:: len(gram) + 1] += ridge * len(states)
        self._factor = cho_factor(gram.T, overwrite_a=True, check_finite=False)

    def __call__(self, values: Array) -> Array:
        return (self._outer * cho_solve(self._factor, (self._inner * values.T).T, check_finite=False).T).T


class LowRankOperator(_Sampled):
    """The Nyström form, on at most `rank` landmarks: O(m r²) once, then O(m r) a step.

    α = L⁻ᵀ (Fᵀ W F + ε m I)⁻¹ Fᵀ W v, where F Fᵀ ≈ G, and L holds F's rows at the landmarks.
    """

    def __init__(
        self,
        kernel: Gaussian,
        states: Array,
        arrivals: Array,
        weights: Array | None = None,
        *,
        ridge: float = CONSTANTS.ridge,
        printed: bool = False,
        rank: int = CONSTANTS.rank,
    ) -> None:
        super().__init__(kernel, states, arrivals, weights)
        pivots, features = _gram_schmidt(kernel, states, rank)
        self.centres, self._triangle = states[pivots], features[pivots].T
        self._weighted = features.T * self._weights
        gram = (features.T if printed else self._weighted) @ features
        self._factor = cho_factor(gram + ridge * len(states) * np.eye(len(pivots)))

    def __call__(self, values: Array) -> Array:
        return solve_triangular(self._triangle, cho_solve(self._factor, self._weighted @ values))


class TwoSidedOperator(LowRankOperator):
    """The paper's low-rank form, which also reduces the next states to landmarks: O(r²) a step.

    Φ Ψ̄ is interpolated between those, so a jump in Φ rings.
    """

    def __init__(
        self,
        kernel: Gaussian,
        states: Array,
        arrivals: Array,
        weights: Array | None = None,
        *,
        ridge: float = CONSTANTS.ridge,
        printed: bool = False,
        rank: int = CONSTANTS.rank,
    ) -> None:
        super().__init__(kernel, states, arrivals, weights, ridge=ridge, printed=printed, rank=rank)
        pivots, features = _gram_schmidt(kernel, arrivals, rank)
        self._weighted = solve_triangular(features[pivots].T, (self._weighted @ features).T).T
        self.states, self.arrivals = states[pivots], arrivals[pivots]


def ridge_for(count: int) -> float:
    """The agent's ε for `count` transitions: ε m = 1.

    A transition far from all others leads back to its own kernel, so with much less Ψ̄ would never diffuse away from
    it, and would end up peaked there. This halves its value at every step, and hardly biases well sampled states.
    """
    return 1 / count


def _gram_schmidt(kernel: Gaussian, points: Array, rank: int) -> tuple[Array, Array]:
    """Landmarks, as indices (r,) into `points`, and features F, (m, r), with F Fᵀ close to the Gram matrix.

    The landmarks come from a pool a few times their number, and the other points are projected onto them.
    """
    pool = evenly(len(points), max(4 * rank, CONSTANTS.subsample))
    pivots, factor = pivoted_cholesky(kernel, points[pool], rank, tolerance=1e-8)
    gram = kernel(points, points[pool[pivots]])
    features = solve_triangular(factor[pivots], gram.T, lower=True, overwrite_b=True, check_finite=False)
    return pool[pivots], features.T

"""The part of state space that the data vouches for: its bounds and its invariants."""

import numpy as np
from scipy.spatial import KDTree

from rkhs_pi_agent.arrays import Array
from rkhs_pi_agent.polynomials import Quadratic, monomials
from rkhs_pi_agent.regression import evenly, standardisation
from rkhs_pi_agent.sample import Sample

RUINOUS = 5.0  # times the cost of the worst start
BLUR = 0.25  # as a share of the states' spread
FENCE = 2.0
MOST_STATES = 4_000
EXACT = 1e-4  # the mean square below which a quadratic counts as zero on every state


class Territory:
    """`margin` widens the states' bounding box by that share of each side."""

    def __init__(self, states: Array, margin: float) -> None:
        self._centre, self._spread = standardisation(states)
        points = (states - self._centre) / self._spread
        slack = margin * np.ptp(points, axis=0)
        self._low, self._high = points.min(axis=0) - slack, points.max(axis=0) + slack
        self._points = points[evenly(len(points), MOST_STATES)]

        self._invariants = _invariants(self._points)
        self._slopes, self._curvatures = _derivatives(self._invariants, states.shape[1])

    def confine(self, states: Array) -> Array:
        """Move states into the box, and onto whatever the data keeps exactly, such as cos² + sin² = 1."""
        points = ((states - self._centre) / self._spread).clip(self._low, self._high)
        if self._invariants.size:
            jacobians = self._slopes + np.tensordot(points, self._curvatures, axes=(1, 1))
            errors = (monomials(points, 2) @ self._invariants)[..., None]
            normal = jacobians.mT @ jacobians + 1e-3 * np.eye(points.shape[1])
            points = (points - np.linalg.solve(normal, jacobians.mT @ errors)[..., 0]).clip(self._low, self._high)
        return self._centre + self._spread * points

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """States of the data, spread out: those of sparse regions are far likelier than crowded ones."""
        pool = rng.permutation(self._points)[:1000]
        gaps = KDTree(pool).query(pool, k=[min(10, len(pool))])[0][:, 0]
        odds = np.minimum(gaps, np.quantile(gaps, 0.99)) ** 2 + 1e-12
        return self._centre + self._spread * rng.choice(pool, count, p=odds / odds.sum())

    def blur(self, states: Array, rng: np.random.Generator) -> Array:
        return self.confine(states + BLUR * self._spread * rng.standard_normal(states.shape))


def _invariants(points: Array) -> Array:
    """The weights on `monomials`, one column each, of quadratics whose zeros the points lie on."""
    design = monomials(points, 2)
    squares, weights = np.linalg.eigh(design.T @ design / len(design))
    small = (squares < EXACT) & (len(design) > 2 * len(squares))
    if not small.any():
        return weights[:, :0]
    # The square of something merely small is tiny too, but so is its gradient.
    slopes, curvatures = _derivatives(weights[:, small], points.shape[1])
    gradients = slopes + np.tensordot(points[evenly(len(points), 200)], curvatures, axes=(1, 1))
    return weights[:, small][:, np.abs(squares[small]) < EXACT * (gradients**2).sum(axis=-1).mean(axis=0)]


def _derivatives(weights: Array, size: int) -> tuple[Array, Array]:
    quadratics = [Quadratic.from_coefficients(column, size) for column in weights.T]
    return np.array([each.slope for each in quadratics]), np.array([each.curvature for each in quadratics])


def worth_planning_for(sample: Sample) -> Territory:
    """The buffer's states, less those of runaway episodes, which would set the scale for all the rest."""
    known = np.isfinite(sample.costs)
    kept = np.ones(len(sample), dtype=bool)
    if known.any():
        excess = sample.costs - sample.costs[known].min()
        ordinary = max(np.quantile(excess[known], 0.25), excess[known & sample.first].max(initial=0))
        kept = ~(excess > RUINOUS * ordinary) | (ordinary == 0) | sample.ended
    return Territory(np.vstack([sample.starts, sample.arrivals[kept]]), margin=0.05)


def in_focus(sample: Sample) -> Sample:
    """Without the far excursions of a few episodes, on which the fits would spend their rank and precision."""
    priced = sample[np.isfinite(sample.costs)]
    priced = priced if len(priced) else sample
    fences = []
    for part in (priced, priced[len(priced) // 2 :]):
        windows = part.steps // 10
        for window in np.unique(windows):
            low, high = np.quantile(part.states[windows == window], [0.25, 0.75], axis=0)
            fences += [low - FENCE * (high - low), high + FENCE * (high - low)]
    fences = np.vstack([*fences, sample.starts])
    return sample[((fences.min(axis=0) <= sample.states) & (sample.states <= fences.max(axis=0))).all(axis=1)]

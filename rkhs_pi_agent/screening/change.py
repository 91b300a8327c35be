"""Finding the row at which the plant changed.

Two transitions from nearly the same state and action should move alike. If those on either side of some row differ
far more than equally near ones on the same side, then the plant changed there. New regions, where the later data
has no earlier neighbour, and mere noise, which is as large on one side, are no evidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.angles import wrap_periods
from rkhs_pi_agent.numerics.algebra import least_squares
from rkhs_pi_agent.numerics.arrays import Array, evenly, quantile, spread
from rkhs_pi_agent.numerics.robust import robust_least_squares
from rkhs_pi_agent.screening.scaling import on_circles


@dataclass(frozen=True)
class ChangeTest:
    disagreement: float = 6.0  # how many times more pairs across the change differ, in the median
    least_disagreement: float = 2.0  # and in the lower quartile: hidden state or a contact affects only some pairs
    runaway: float = 2.0  # the growth in some dimension's range that calls for a second test
    min_pairs: int = 25  # the median of fewer is too noisy


CHANGE = ChangeTest()


def find_change(sample: Sample) -> int:
    """The first row of the present plant, in a robustly scaled sample: 0 if it never changed.

    A change can make the plant run away. The far states then set the scale, so the familiar ones are tested alone.
    """
    if change := _find_change(sample):
        return change
    earlier = sample.states[: (len(sample) + 1) // 2]
    low, high = earlier.min(axis=0, initial=np.inf), earlier.max(axis=0, initial=-np.inf)
    familiar = np.flatnonzero(((low <= sample.states) & (sample.states <= high)).all(axis=1))
    if len(familiar) == len(sample) or np.all(np.ptp(sample.states, axis=0) <= CHANGE.runaway * (high - low)):
        return 0
    change = _find_change(sample[familiar])
    return change and int(familiar[change])


def _find_change(sample: Sample) -> int:
    if len(sample) < 8 * CHANGE.min_pairs:
        return 0
    ages = np.append(np.linspace(0, len(sample) - 1, 400), np.linspace(0, 1, 200) ** 2 * (len(sample) - 1) / 3)
    rows = np.unique(len(sample) - 1 - ages.astype(int))
    periods = wrap_periods(sample.states[rows], sample.actions[rows], sample.next_states[rows])

    def regression(chosen: Array) -> tuple[Array, Array]:
        states = on_circles(sample.states[chosen], periods).T
        design = np.vstack([states, sample.actions[chosen].T, np.ones(len(chosen))])
        return design, on_circles(sample.next_states[chosen], periods).T - states

    design, moves = regression(rows)
    points, targets = (design / spread(design)[:, None]).T, (moves / spread(moves)[:, None]).T
    distances = cdist(points, points)
    is_soon = (rows[:, None] < rows + 10) & (rows[:, None] > rows - 10)
    distances[is_soon] = np.inf  # neighbours in time share whatever is hidden
    splits = np.linspace(0, len(rows), 14).astype(int)[1:-1]
    evidence = np.array([_evidence(distances, points, targets, split) for split in splits])
    if not evidence.any():
        return 0

    # Between the neighbouring splits, the change is where a linear model of the later rows begins to predict better.
    best, dim = divmod(int(evidence.argmax()), evidence.shape[1])
    ends = np.r_[0, splits, len(rows)]
    before, after = (
        slice(max(ends[best], CHANGE.min_pairs)),
        slice(min(ends[best + 2], len(rows) - CHANGE.min_pairs), None),
    )
    between = evenly(len(sample), 20_000)
    inputs, outputs = regression(between)
    earlier, later = (
        np.abs(outputs[dim] - robust_least_squares(design[:, side], moves[None, dim, side])[0] @ inputs)
        for side in (before, after)
    )
    change = between[min(int(np.cumsum(np.sign(earlier - later)).argmin()) + 1, len(between) - 1)]
    change = int(np.clip(change, rows[CHANGE.min_pairs], rows[after][0]))
    return change + find_change(sample[change:])


def _evidence(distances: Array, points: Array, moves: Array, split: int) -> Array:
    """For each dimension, zero unless the two sides of `split` disagree, and else the more the clearer that is."""
    few, many = sorted(np.split(np.arange(len(distances)), [split]), key=len)
    if len(few) < 2 * points.shape[1]:  # a linear model would fit their noise
        return np.zeros(moves.shape[1])

    def nearest(rows: Array, among: Array) -> Array:
        return among[distances[rows, among[0] : among[-1] + 1].argmin(axis=1)]

    across, beside = nearest(few, many), nearest(few, few)
    amid = distances[few, across] <= 1.2 * distances[few, beside]
    if len(np.unique(across[amid])) < max(CHANGE.min_pairs, len(few) / 8):
        return np.zeros(moves.shape[1])

    def residuals(rows: Array) -> Array:
        return moves - points @ least_squares(points[rows], moves[rows], rcond=1e-4)

    def gap(misses: Array, one: Array, other: Array) -> Array:
        """Between pairs of moves, beyond what a linear model makes of the pairs' distance."""
        return np.abs(misses[one] - misses[other]) + 3e-3

    def held_out_gap(side: Array, one: Array, other: Array) -> Array:
        """By a model of the half of `side` that lacks `one`, since across the split a model must extrapolate too."""
        early, late = np.array_split(side, 2)
        return np.where(one[:, None] < late[0], gap(residuals(late), one, other), gap(residuals(early), one, other))

    one, across, beside = few[amid], across[amid], beside[amid]
    within = (held_out_gap(few, one, beside) + held_out_gap(many, across, nearest(across, many))) / 2
    ratios = np.log(np.minimum(*(gap(residuals(side), one, across) for side in (few, many))) / within)
    quartile, median = (np.exp(quantile(ratios.T, share)) for share in (0.25, 0.5))
    clear = (median > CHANGE.disagreement) & (quartile > CHANGE.least_disagreement)
    return clear * ratios.mean(axis=0) * np.sqrt(len(one))

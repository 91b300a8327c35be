"""Readings whose value alone betrays them, whatever comes before or after."""

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.screening.settings import SCREENING


def overloaded(values: Array) -> Array:
    """The rows of `values`, (n, m), that hold an instrument's code for an overload, which no runaway has led up to."""
    if -SCREENING.overload < values.min(initial=0) and values.max(initial=0) < SCREENING.overload:
        return np.zeros(len(values), bool)
    sizes = np.abs(values, dtype=float)
    largest = sizes.max(axis=0, where=sizes < SCREENING.overload, initial=0)
    return ((sizes >= SCREENING.overload) & (SCREENING.smooth_gap * largest < SCREENING.overload)).any(axis=1)


def far_values(sample: Sample) -> tuple[Array, Array]:
    """The rows of a robustly scaled sample with a value far beyond all the rest; and those where it is only padding.

    A runaway leaves no such gap, since it passes through every size on its way. A crash may leave a small one.
    A body that is struck from rest leaves a large one, but then goes on moving out there.
    """
    readings = np.stack([sample.states, sample.next_states])
    distances = np.abs(np.vstack([sample.starts, sample.next_states]).T)
    moves = np.median(np.abs(sample.next_states - sample.states), axis=0)
    gaps = np.where((moves > 0) & (moves < 1), SCREENING.smooth_gap, SCREENING.gap)
    far = np.abs(readings) >= [_first_beyond(*each) for each in zip(distances, gaps, strict=True)]
    crashes = np.abs(sample.next_states[sample.ended])
    far[1, sample.ended] = crashes >= [_first_beyond(each, SCREENING.gap) for each in distances]
    moving = far.all(axis=0) & (sample.next_states != sample.states)
    far &= moving.sum(axis=0) <= 0.75 * far[1].sum(axis=0)
    bad = (far & (readings != _padding(sample))).any(axis=(0, 2))
    return bad, far.any(axis=(0, 2)) & ~bad


def _first_beyond(distances: Array, gap: float) -> float:
    """The least of the larger `distances` that is `gap` times the one below it, or infinity."""
    largest = np.sort(distances)[-len(distances) // 5 :]
    return float(largest[1:][(largest[1:] > gap * largest[:-1]) & (largest[:-1] > 0)].min(initial=np.inf))


def _padding(sample: Sample) -> Array:
    """What each entry holds at every start, if it is an older frame of a stack, and else NaN: (d,).

    An older frame ranks the rows as some other entry did a step before.
    """
    few = sample[evenly(len(sample), 30)]
    before, after = (np.argsort(each, axis=0, kind="stable") for each in (few.states, few.next_states))
    copies = (after[:, :, None] == before[:, None]).all(axis=0) & ~np.eye(before.shape[1], dtype=bool)
    shared = (sample.starts == sample.starts[0]).all(axis=0)
    return np.where(copies.any(axis=1) & shared, sample.starts[0], np.nan)

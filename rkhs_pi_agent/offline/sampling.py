"""The sampling period, and which intervals between rows are one period long."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rkhs_pi_agent.numerics.arrays import Array

ON_CHANGE = "If values are logged only when they change, add --period SECONDS, which holds each until the next"
_WINDOW = 101  # rows over which a clock's phase is taken to be steady


def usual_interval(intervals: Array) -> float:
    known = intervals[np.isfinite(intervals)]
    return float(np.quantile(known, 0.5, method="lower")) if len(known) else np.nan


def is_near(intervals: Array, period: float) -> Array:
    """Jitter passes; a lost, repeated or misplaced row does not."""
    return np.abs(intervals - period) < 0.5 * abs(period)


def count_even(intervals: Array) -> int:
    return int(is_near(intervals, usual_interval(intervals)).sum())


def is_one_period(intervals: Array, period: float) -> Array:
    """As `is_near`, but where the stamps scatter widely about a steady clock, by the ticks of that clock."""
    even = is_near(intervals, period)
    in_stretch = (intervals > 0) & (intervals < 4 * period)
    doubtful = in_stretch & (np.abs(intervals - period * np.maximum(np.rint(intervals / period), 1)) > period / 4)
    edges = np.concatenate([[-1], np.flatnonzero(~in_stretch), [len(intervals)]])
    for after in np.unique(np.searchsorted(edges, np.flatnonzero(doubtful))):
        stretch = slice(edges[after - 1] + 1, edges[after])
        if (ticks := _ticks(intervals[stretch], period)) is not None:
            even[stretch] = ticks == 1
    return even


def _ticks(intervals: Array, period: float, lag: int = 8) -> Array | None:
    """How many ticks each interval spans; None if no steady clock gives each row a tick of its own."""
    if len(intervals) < 3 * lag:
        return None
    times = np.concatenate([[0], np.cumsum(intervals)])
    spans = (times[lag:] - times[:-lag]) / lag
    rough = np.median(spans)
    if not is_near(rough, period):
        return None
    # The median is biased by lost rows, so the period is the one nearby at which the first rows are most in phase.
    periods = rough * np.linspace(0.94, 1.03, 400)
    period = periods[np.abs(np.exp(2j * np.pi * times[: 3 * _WINDOW, None] / periods).sum(axis=0)).argmax()]
    phases = uniform_filter1d(np.exp(2j * np.pi * times / period), _WINDOW, mode="constant")
    ticks = np.diff(np.rint(times / period - np.unwrap(np.angle(phases)) / (2 * np.pi)))
    return ticks if ticks.min() >= 1 else None

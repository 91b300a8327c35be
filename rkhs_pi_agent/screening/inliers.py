"""The inlier mask: leaving out the far excursions of a few episodes, which would set the scale of every fit.

The test is Tukey's: a state is an outlier if some dimension lies beyond fences set out from its usual range.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Fences:
    width: float = 2.0  # how far beyond a range the inliers reach, in widths of that range
    steps_per_range: int = 10  # with a horizon the usual states move, so each group of steps has its own range
    runaway_cost: float = 5.0  # times the cost of the worst start: an episode that pays more has diverged
    runaway_span: float = 1e3  # costs that span this factor grow so fast that their lower quartile is no guide


FENCES = Fences()


def inlier_mask(sample: Sample, horizon: int | None) -> Array:
    """Which transitions set out from near the usual states. Those at a nearby jump in the cost stay."""
    ranges = _interquartile_ranges(sample) if horizon else [np.quantile(ordinary_states(sample), [0, 1], axis=0)]
    fences = [(low - FENCES.width * (high - low), high + FENCES.width * (high - low)) for low, high in ranges]
    inside = np.vstack([sample.starts, *fences])
    flags = np.all([low == high for low, high in ranges], axis=0)  # a dimension that seldom moves has no scale to go by
    return (flags | (inside.min(axis=0) <= sample.states) & (sample.states <= inside.max(axis=0))).all(axis=1)


def ordinary_states(sample: Sample) -> Array:
    """The states of a stationary problem's buffer, less those of runaway episodes."""
    known = np.isfinite(sample.costs)
    kept = np.ones(len(sample), dtype=bool)
    if known.any():
        excess = sample.costs - sample.costs[known].min()
        lowest, low, highest = np.quantile(excess[known], [0.03, 0.25, 1])
        ordinary = max(
            lowest if highest > FENCES.runaway_span * low else low, excess[known & sample.first].max(initial=0)
        )
        kept = ~(excess > FENCES.runaway_cost * ordinary) | (ordinary == 0) | sample.ended
    return np.vstack([sample.starts, sample.next_states[kept]])


def _interquartile_ranges(sample: Sample) -> list[Array]:
    """For each stretch of the horizon: over all rows, and over the later half of this task's, which may move on."""
    rewarded = np.flatnonzero(np.isfinite(sample.costs))
    rewarded = rewarded if len(rewarded) else np.arange(len(sample))
    ranges = []
    for part in (np.arange(len(sample)), rewarded[len(rewarded) // 2 :]):
        states, stretches = sample.states[part], sample.steps[part] // FENCES.steps_per_range
        ranges += [np.quantile(states[stretches == each], [0.25, 0.75], axis=0) for each in np.unique(stretches)]
    return ranges

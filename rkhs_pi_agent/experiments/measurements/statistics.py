"""Summaries over seeds."""

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array

RESAMPLES, CONFIDENCE = 2_000, 0.95


def interquartile_mean(values: Array) -> Array:
    """The mean of the middle half along the last axis. A value on its edge counts by the part that is inside."""
    edges = np.linspace(0, 1, values.shape[-1] + 1).clip(0.25, 0.75)
    return np.sort(values, axis=-1) @ (2 * np.diff(edges))


def with_interval(values: Array) -> tuple[float, float, float]:
    """The interquartile mean, and the ends of its percentile bootstrap interval."""
    means = interquartile_mean(np.random.default_rng(0).choice(values, (RESAMPLES, len(values))))
    low, high = np.quantile(means, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(interquartile_mean(values)), float(low), float(high)

"""Confidence intervals of a mean over episodes, and over models."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rkhs_pi_agent.numerics.arrays import Array

CONFIDENCE = 0.95


class Interval(NamedTuple):
    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Array) -> "Interval":
        """From `values`, (models, episodes). Student's t, with Welch and Satterthwaite's degrees of freedom.

        Each model has seen half of the data, so their variance is that of a fit to all of it: the delete-half
        jackknife. It is not divided by their number.
        """
        models, episodes = values.shape
        parts = [(values.mean(axis=0).var(ddof=1) / episodes, episodes - 1)]
        if models > 1:
            parts.append((values.mean(axis=1).var(ddof=1), models - 1))
        mean, variance = float(values.mean()), sum(part for part, _ in parts)
        if not variance > 0:
            return cls(mean, mean, mean)
        freedom = 1 / sum((part / variance) ** 2 / count for part, count in parts)
        width = float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variance))
        return cls(mean, mean - width, mean + width)

    def __str__(self) -> str:
        return f"{self.mean:.4g} ± {float(f'{self.high - self.mean:.2g}'):g}"  # 380, not 3.8e+02

"""A linear predictor of the readings from their past and the actions': ARX, written in changes.

    Δy(t + 1) = o(past) + Δu(t) B

It is fitted one step ahead, which feedback does not bias, and iterated to look further.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.filtering.filter import Readout
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.settings import MAX_HISTORY


class Responses(NamedTuple):
    """Of y(t + j) − y(t), for j from 0 along the first axis."""

    lagged: Array  # with `levels`, a `Readout` of it while the action is held
    levels: Array
    steps: Array  # (j, k, d): to a move at time t that is then held
    errors: Array  # (j, d): the standard deviation of what cannot be predicted


@dataclass(frozen=True)
class Predictor:
    readout: Readout  # o
    direct: Array  # B: (k, d)
    covariance: Array  # of the errors, (d, d)
    dead_times: Array  # (k,)

    def responses(self, count: int) -> Responses:
        """Up to j = `count`."""
        own, size = self.readout, len(self.covariance)
        accumulates = self._has_level[:, None]
        terms = [(0 * own.lagged, 0 * own.levels, 0 * self.direct, np.zeros((size, size)))]
        terms.append((own.lagged, own.levels, self.direct, np.eye(size)))
        while len(terms) <= count:
            lagged, levels = terms[-1][:2]
            by_reading, by_action = lagged[0, :size] + accumulates * levels[:size], lagged[0, size:] + levels[size:-1]
            shifted = np.concatenate([lagged[1:], 0 * lagged[:1]])
            onward = shifted + own.lagged @ by_reading, levels + own.levels @ by_reading
            terms.append((*onward, self.direct @ by_reading + by_action, by_reading))
        lagged, levels, steps, shocks = (np.cumsum(each[: count + 1], axis=0) for each in zip(*terms, strict=True))
        variances = np.cumsum((shocks * (self.covariance @ shocks)).sum(axis=1), axis=0)
        return Responses(lagged, levels, steps, np.sqrt(variances.clip(0)))

    def with_disturbance(self, rate: float) -> "Predictor":
        """With a running mean of its errors, of that `rate`, added to each prediction.

        Differencing the result leaves no term in the levels, so a steady load of any size is predicted exactly.
        """
        own, size = self.readout, len(self.covariance)
        lags = min(len(own.lagged) + int(4 / rate), MAX_HISTORY - 1)
        padded = np.pad(own.lagged, ((0, max(lags - len(own.lagged), 0)), (0, 0), (0, 0)))[:lags]
        lagged = np.diff(padded, axis=0, prepend=0)
        lagged[0, :size] += self._has_level[:, None] * own.levels[:size] + rate * np.diag(self._is_predicted)
        lagged[0, size:] += own.levels[size:-1] - rate * self.direct
        for lag in range(1, lags):
            lagged[lag] += (1 - rate) * lagged[lag - 1]
        return replace(self, readout=replace(own, lagged=lagged, levels=0 * own.levels))

    @property
    def _has_level(self) -> Array:
        """A cosine and its sine do not add up their changes, and are taken to stay as they are."""
        return ~np.isin(np.arange(len(self.covariance)), self.readout.geometry.circles)

    @property
    def _is_predicted(self) -> Array:
        return self.covariance.diagonal() > 0

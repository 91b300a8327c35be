"""A slow plant that was logged fast: no memory spans its response, so the controller acts once in several rows."""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.offline.linking import LoggedTransitions
from rkhs_pi_agent.offline.plant_log import PlantLog

SLOW = 250  # rows in a response, from which a stride is taken
STEPS = 50  # of the controller in a response, then
MIN_ROWS = 400  # that a stride leaves


def find_stride(log: PlantLog) -> int:
    """From the fastest of the tracked outputs."""
    if not log.track:
        return 1
    episodes = log.transitions.episodes()
    left = np.concatenate([np.arange(len(rows))[::-1] for rows in episodes])
    rows = min(_response_rows(log.transitions.observations[:, output], left) for output in log.track)
    return max(min(rows // STEPS, len(left) // MIN_ROWS), 1) if rows >= SLOW else 1


def strided(log: PlantLog, stride: int) -> PlantLog:
    """The readings at every `stride` rows, with the mean action and reward between them."""
    if stride == 1:
        return log
    if log.is_discrete:
        raise ValueError("a stride averages the actions, and these are discrete: resample with --period instead")
    old, episodes = log.transitions, log.transitions.episodes()
    starts = np.concatenate([np.arange(rows.start, rows.stop - stride + 1, stride) for rows in episodes])
    spans, lasts = starts[:, None] + np.arange(stride), starts + stride - 1
    is_last = np.ones(len(starts), bool)
    is_last[:-1] = (old.truncated | old.terminated)[lasts[:-1]] | (starts[1:] != lasts[:-1] + 1)
    transitions = LoggedTransitions(
        old.observations[starts],
        old.actions[spans].mean(axis=1).clip(old.actions.min(axis=0), old.actions.max(axis=0)),
        old.rewards[starts] if log.set_points else old.rewards[spans].mean(axis=1),
        old.next_observations[lasts],
        old.terminated[lasts],
        is_last & ~old.terminated[lasts],
    )
    files, rows = (np.column_stack([each[starts, 0], each[lasts, 1]]) for each in (log.origins.files, log.origins.rows))
    origins = replace(log.origins, files=files, rows=rows)
    return replace(log, transitions=transitions, period=stride * log.period, origins=origins)


def _response_rows(values: Array, left: Array) -> int:
    """About two time constants. `left` counts the rows that follow each in its episode.

    Over less than a time constant the mean squared change grows as the square of the lag, and then at most in
    proportion to it. So over the lag to the power 1.5, it peaks between the two, however seldom the plant is moved.
    """
    lags = np.unique(np.geomspace(1, max(np.median(left) / 2, 1), 40).astype(int))
    rows = evenly(len(values), 50_000)

    def squared_change(lag: int) -> float:
        starts = rows[left[rows] >= lag]
        return float(np.mean((values[starts + lag] - values[starts]) ** 2)) if len(starts) else 0.0

    changes = np.array([squared_change(lag) for lag in lags])
    noise = 1.2 * changes[0]
    return int(lags[np.argmax((changes - noise).clip(0) / lags**1.5)])

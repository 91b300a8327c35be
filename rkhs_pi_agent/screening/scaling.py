"""Readings in a form that no unit, offset or overload affects."""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, quantile
from rkhs_pi_agent.screening.settings import SCREENING


def hashed(sample: Sample) -> Sample:
    """With each reading replaced by a hash of its bits, so that no large entry hides a small one."""

    def hashes(readings: Array) -> Array:
        bits = np.add(readings, 0.0, dtype=float).view(np.uint64)  # the sum turns −0 into 0
        bits ^= bits >> 32
        bits *= np.uint64(0x9E3779B97F4A7C15)
        return bits / 2.0**64

    return replace(sample, states=hashes(sample.states), next_states=hashes(sample.next_states))


def robustly_scaled(sample: Sample, following: Array) -> Sample:
    """With each entry of the state less its median, and over its median distance from that, runaways apart."""
    readings = np.stack([sample.states, sample.next_states], dtype=float).clip(-SCREENING.overload, SCREENING.overload)
    for entry in np.moveaxis(readings, -1, 0):
        calm = ~_runs_away(np.abs(entry[1] - entry[0]), sample.first, following)
        entry -= _lower_quantile(entry[1, calm], 0.5)
        entry /= _scale(np.abs(entry[1, calm]))
    return replace(sample, states=readings[0], next_states=readings[1])


def _runs_away(moves: Array, first: Array, following: Array) -> Array:
    """The rows where an entry moves far faster than on its slower or opening ones, if it gathers speed to get there.

    After an impact it only loses speed.
    """
    if np.mean(moves > 0) < 0.5:
        return np.zeros(len(moves), bool)
    opening = float(quantile(moves[first], 0.5)) if first.any() else 0
    speeds = moves / (SCREENING.runaway * max(float(quantile(moves[moves > 0], 0.1)), opening))
    crossing = (speeds > 1) & (speeds < SCREENING.runaway) & (following >= 0)
    return (speeds > 1) & (np.sum(crossing & (moves[following] > moves)) > 0.4 * crossing.sum())


def _scale(distances: Array) -> float:
    """The median of those above zero; or more, where an entry spends most of its time decaying to rest."""
    if not distances.any():
        return 1.0
    median, large = (_lower_quantile(distances[distances > 0], share) for share in (0.5, 1 - SCREENING.bulk))
    return max(median, large / SCREENING.precise_within)


def _lower_quantile(values: Array, share: float) -> float:
    """One of the `values`, so that an overload beside it has no part in it."""
    return float(np.sort(values)[int(share * (len(values) - 1))])


def on_circles(states: Array, periods: Array) -> Array:
    """(n, d) -> (n, d + angles): the entries that have no period, then the others' cosines and sines."""
    if not periods.any():
        return states
    phases = 2 * np.pi * states[:, periods > 0] / periods[periods > 0]
    return np.hstack([states[:, periods == 0], np.cos(phases), np.sin(phases)])

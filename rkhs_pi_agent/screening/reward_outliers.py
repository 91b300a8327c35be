"""Finding wild rewards, and telling them from rare ones.

A real rare reward lasts, ends the episode, or recurs in the same place.
"""

import numpy as np
from scipy.special import pdtrc

from rkhs_pi_agent.data.chains import chains, predecessors
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.screening.outliers import SCREENING


def wild_rewards(sample: Sample, following: Array) -> Array:
    """Whether each reward is far from all usual ones, and from those around it in time, with nothing to explain it."""
    wild, known = np.zeros(len(sample), bool), np.isfinite(sample.costs) & ~sample.ended
    if known.sum() < SCREENING.min_rows:
        return wild
    low, middle, high = np.quantile(sample.costs[known], [SCREENING.bulk, 0.5, 1 - SCREENING.bulk])
    sizes, preceding = np.append(np.where(known, np.abs(sample.costs - middle), 0), 0), predecessors(following)
    for side in (1, -1) if high > low else ():
        rows = np.flatnonzero(known & (side * (sample.costs - middle) > SCREENING.surprise * (high - low)))
        around = np.vstack([chains(links, rows, 3)[1:] for links in (following, preceding)])
        nearby = np.sort(np.where(around >= 0, sizes[around], 0), axis=0)[-2]
        nearby += ((around >= 0).sum(axis=0) <= 2) * 3 * (high - low)  # at an episode's ends there is less to go by
        lone = sizes[rows] > SCREENING.surprise * nearby
        if sample.steps.any():  # some steps of a horizon, such as the last, always pay more
            peers = {step: np.quantile(sizes[:-1][sample.steps == step], 0.75) for step in set(sample.steps[rows])}
            lone &= sizes[rows] > [SCREENING.surprise**3 * peers[step] for step in sample.steps[rows]]
        wild[rows[lone & ~_explained(sample, rows)]] = True
    return wild


def _explained(sample: Sample, rows: Array) -> Array:
    """Whether each of `rows` shares its step, or a narrow range of a dimension, with more of them than by chance."""
    count, steps = len(rows), sample.steps[rows]
    if not count:
        return np.zeros(0, bool)
    together = pdtrc(np.bincount(steps)[steps] - 1, count / (sample.steps.max() + 1)) < 1e-3
    bulk = np.sort(sample.next_states[evenly(len(sample), 5_000)], axis=0)
    for dim, values in zip(bulk.T, sample.next_states[rows].T, strict=True):
        below, above = (np.searchsorted(dim, values, side) / len(dim) for side in ("left", "right"))
        for width in (0.003, 0.03, 0.2):
            start, end = np.maximum(below - width, 0), np.minimum(above + width, 1)
            others = np.searchsorted(np.sort(below), end, "right") - np.searchsorted(np.sort(below), start) - 1
            together |= (others > 0) & (pdtrc(others - 1, (count - 1) * (end - start)) < 1e-3 / len(bulk.T))
        together |= (count <= 2) & ((above < 0.002) | (below > 0.998))  # a first find, where no path had been
    return together

"""Finding wild rewards, and telling them from rare ones.

A real rare reward lasts, ends the episode, recurs in the same place, or comes where no other path has been.
"""

import numpy as np
from scipy.special import pdtrc

from rkhs_pi_agent.data.chains import chains, predecessors
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.screening.far_values import overloaded
from rkhs_pi_agent.screening.inliers import FENCES
from rkhs_pi_agent.screening.settings import SCREENING


def wild_rewards(sample: Sample, following: Array) -> Array:
    """Whether each reward is far from all usual ones, and from those around it in time, with nothing to explain it."""
    wild = overloaded(sample.costs[:, None])
    known = np.isfinite(sample.costs) & ~sample.ended & ~wild
    if known.sum() < SCREENING.min_rows:
        return wild
    middle, width = _usual_range(sample.costs[known])
    excess = np.where(known, sample.costs - middle, 0) / (width or np.inf)
    sizes = np.abs(excess)
    for side in (1, -1):
        rows = np.flatnonzero(side * excess > SCREENING.surprise)
        rows = rows[np.argsort(sizes[rows])]
        if len(rows) and (lone := _is_lone(sample, following, sizes, rows)).any():
            places = np.hstack([sample.next_states, sample.next_states - sample.states, sample.actions])
            alike = np.split(rows, np.flatnonzero(sizes[rows[1:]] > SCREENING.smooth_gap * sizes[rows[:-1]]) + 1)
            recurs = np.concatenate([_recurs(places, sample.steps, each) for each in alike])
            wild[rows] = lone & ~recurs & ~(_is_outermost(places, rows) & (sizes[rows] < SCREENING.gap))
    return wild


def _usual_range(costs: Array) -> tuple[float, float]:
    """A middle and a width. Where episodes run away, those of their beginnings."""
    low, quartile, middle, high = np.quantile(costs, [SCREENING.bulk, 0.25, 0.5, 1 - SCREENING.bulk])
    if high - low > FENCES.runaway_span * (quartile - low) > 0 and middle - low > SCREENING.surprise * (quartile - low):
        return quartile, SCREENING.surprise * (quartile - low)
    return middle, high - low


def _is_lone(sample: Sample, following: Array, sizes: Array, rows: Array) -> Array:
    """Whether each of `rows` stands out from the steps around it, and from the same step of other episodes."""
    around = np.vstack([chains(links, rows, 3)[1:] for links in (following, predecessors(following))])
    second = np.sort(np.where(around >= 0, sizes[around], 0), axis=0)[-2]
    at_an_end = (around >= 0).sum(axis=0) <= 2  # where there is less to go by
    lone = sizes[rows] > SCREENING.surprise * np.where(at_an_end, SCREENING.surprise * (1 + second), second)
    if sample.steps.any():  # some steps of a horizon, such as the last, always pay more
        peers = {step: np.quantile(sizes[sample.steps == step], 0.75) for step in set(sample.steps[rows])}
        lone &= sizes[rows] > [SCREENING.surprise**3 * peers[step] for step in sample.steps[rows]]
    return lone


def _recurs(places: Array, steps: Array, rows: Array) -> Array:
    """Whether each of `rows` shares its step, or a narrow range of a column of `places`, with improbably many."""
    count = len(rows)
    together = pdtrc(np.bincount(steps[rows])[steps[rows]] - 1, count / (steps.max() + 1)) < 1e-3
    bulk = np.sort(places[evenly(len(places), 5_000)], axis=0)
    for column, values in zip(bulk.T, places[rows].T, strict=True):
        below, above = (np.searchsorted(column, values, side) / len(column) for side in ("left", "right"))
        for width in (0.003, 0.03, 0.2):
            start, end = np.maximum(below - width, 0), np.minimum(above + width, 1)
            others = np.searchsorted(np.sort(below), end, "right") - np.searchsorted(np.sort(below), start) - 1
            together |= (others > 0) & (pdtrc(others - 1, (count - 1) * (end - start)) < 2e-3 / len(bulk.T))
    return together


def _is_outermost(places: Array, rows: Array) -> Array:
    """Whether each of `rows` lies beyond nearly all the other rows, in some column of `places`, as past a limit."""
    share = 0.01 / places.shape[1]
    low, high = np.quantile(np.delete(places, rows, axis=0), [share, 1 - share], axis=0)
    return ((places[rows] < low) | (places[rows] > high)).any(axis=1)

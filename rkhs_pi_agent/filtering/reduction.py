"""From a predictor to a filter: the few directions of the past along which the predicted future varies.

As in canonical variate analysis, each future reading is measured in what cannot be predicted of it.
"""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.filtering.filter import Readout
from rkhs_pi_agent.filtering.past import Past
from rkhs_pi_agent.filtering.predictor import Predictor
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.tuning import Memory

MAX_HIDDEN = 24


def reduced(predictor: Predictor, past: Past, usable: Array, lead: int, holds: bool, settings: Memory) -> Readout:
    """The change of the readings over `lead` steps, and then the hidden state.

    The future is that under the last action if it `holds`, and otherwise under the middle of the bounds.
    """
    own, size = predictor.readout, len(predictor.covariance)
    ahead = int(np.clip(2 * (predictor.dead_times.max() - lead) + 2 * len(own.lagged) - 2 * lead, 12, 60))
    lagged, levels, steps, errors = predictor.responses(lead + ahead)
    if not holds:
        levels[:, size:-1] -= steps
    maps = np.concatenate([lagged.reshape(len(lagged), -1, size), levels], axis=1)  # (j, terms, d)

    rows = np.flatnonzero(usable)
    rows = rows[evenly(len(rows), 3_000)]
    present = past.sample.states[rows] - own.centre, past.last_actions[rows], np.ones((len(rows), 1))
    terms = np.hstack([past.lagged(rows, len(own.lagged)).reshape(len(rows), -1), *present])
    future = np.hstack(maps[lead + 1 :] - maps[lead])
    scale = np.hypot(errors[lead + 1 :].ravel(), 0.02 * (terms @ future).std(axis=0))
    future /= np.where(scale > 0, scale, np.inf) * np.sqrt(ahead)
    if own.levels.any():
        future -= _shown(terms, future, maps[lead], own, holds)

    root = np.linalg.qr(terms, mode="r") / np.sqrt(len(rows))  # it has the same products, in far fewer rows
    _, sizes, directions = np.linalg.svd(root @ future, full_matrices=False)
    count = min(int((sizes**2 > settings.min_share).sum()), MAX_HIDDEN, 3 * size + 2 * len(predictor.direct) + 4)
    outputs = np.hstack([maps[lead], future @ directions[:count].T / sizes[:count]])
    split = len(outputs) - len(own.levels)
    return replace(own, lagged=outputs[:split].reshape(len(own.lagged), -1, size + count), levels=outputs[split:])


def _shown(terms: Array, future: Array, lead: Array, readout: Readout, holds: bool) -> Array:
    """The part of the `future` that the rest of the state predicts, as a map of the `terms` too."""
    size, levels = len(readout.centre), np.eye(len(lead))[:, -len(readout.levels) :]
    is_plain = ~np.isin(np.arange(size), readout.geometry.circles)
    readings = (levels[:, :size] + lead * is_plain)[:, readout.geometry.periods == 0]
    known = np.hstack([readings, levels[:, size if holds else -1 :]])
    known = known[:, np.append(np.ptp(terms @ known[:, :-1], axis=0) > 0, True)]  # a constant would get any weight
    known /= np.sqrt(np.mean((terms @ known) ** 2, axis=0))
    return known @ np.linalg.lstsq(terms @ known, terms @ future, rcond=1e-5)[0]

"""Finding the dimensions that follow from the motion without driving it, such as the forces at contacts.

They are all but forgotten a step later, so no model predicts them well, and their errors would spoil the rest of it.
"""

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, evenly, standardised

LASTING = 0.65  # the correlation from one step to the next, above which a dimension is kept in any case
MIN_GAIN = 0.15  # the share of some error that another must remove
MIN_FLEETING = 16  # fewer cost the regressions little, and may matter in ways that an affine fit does not show
ROWS_PER_DIMENSION, MIN_ROWS = 5, 500


def persistence(sample: Sample) -> Array:
    """Each dimension's correlation with itself a step later, or that in the earlier rows if it was less there.

    A force lasts too, once the policy has learned to stand still.
    """
    least = np.ones(sample.states.shape[1])
    for count in {min(max(len(sample) // part, MIN_ROWS), len(sample)) for part in (1, 4, 16)}:
        few = sample[evenly(count, 5_000)]
        before, after = standardised(few.states.T), standardised(few.next_states.T)
        np.minimum(least, np.mean(before * after, axis=1), out=least, where=np.ptp(before, axis=1) > 0)
    return least


def is_fleeting(sample: Sample) -> Array:
    """Whether each dimension neither lasts, nor helps to predict the reward or the moves of those that are kept.

    This is forward selection, in which a dimension that is taken becomes a target too.
    """
    size, fleeting = sample.states.shape[1], persistence(sample) < LASTING
    if fleeting.sum() < MIN_FLEETING or len(sample) < ROWS_PER_DIMENSION * size:
        return np.zeros(size, bool)
    sample = sample[evenly(len(sample), 5_000)]
    before, after, actions = (standardised(each.T) for each in (sample.states, sample.next_states, sample.actions))
    rows = np.vstack([before, after, standardised(np.nan_to_num(sample.costs)[None]), actions], dtype=float)
    left = rows @ rows.T / len(sample)  # the covariance, given what has been taken
    taken = [*np.flatnonzero(~fleeting), *range(2 * size + 1, len(rows))]
    while taken:
        for each in taken:
            left -= np.outer(left[each], left[each]) / (left[each, each] + 1e-9)
        targets, variances = np.append(size + np.flatnonzero(~fleeting), 2 * size), left.diagonal() + 1e-6
        gains = fleeting * (left[:size, targets] ** 2 / variances[targets]).max(axis=1) / variances[:size]
        taken = [gains.argmax()] if gains.max() > MIN_GAIN else []
        fleeting[taken] = False
    return fleeting & (fleeting.sum() >= MIN_FLEETING)

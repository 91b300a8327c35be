"""Finding bad readings, and telling them from contacts, runaways and a sensor's own steps.

After a bad reading, the readings jump back to where a model would have had them anyway: it is an additive outlier.
After a real impact they go on from where it left them.
"""

import numpy as np

from rkhs_pi_agent.data.chains import chains, predecessors
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, evenly, quantile
from rkhs_pi_agent.screening.far_values import far_values
from rkhs_pi_agent.screening.predictor import Predictor, fit_predictor
from rkhs_pi_agent.screening.settings import SCREENING


def bad_readings(sample: Sample, following: Array, known: Array) -> Array:
    """Whether each transition of a robustly scaled sample starts or ends on a bad reading. Some are `known` to."""
    far, padded = far_values(sample)
    flagged, preceding = known | far, predecessors(following)
    usable = ~flagged & ~padded
    if usable.sum() < max(SCREENING.min_rows, 4 * (sample.states.shape[1] + sample.actions.shape[1])):
        return flagged
    predictor, resolution = fit_predictor(sample, preceding, usable), _resolution(sample[usable])
    misses = predictor.step(sample.states, slice(None))[1]
    misses[padded] = 0

    # The first round is too eager, and shows how large the real misses are: those that it leaves.
    usual = np.maximum(quantile(misses[usable].T, 1 - 4 * SCREENING.bulk), resolution)
    eager = _bursts(predictor, following, misses, 2 * usual)
    real = misses[usable & ~eager & (following >= 0) & (preceding >= 0)]
    limits = _limits(real if len(real) >= SCREENING.min_rows // 2 else misses[usable], usual)
    flagged |= _bursts(predictor, following, misses, limits) | _frozen(sample, following, resolution)
    return flagged | _at_either_end(misses, limits, preceding < 0, (following < 0) & ~sample.ended)


def _resolution(sample: Sample) -> Array:
    """A small move of each entry, (d,). The more often an entry stands still, the nearer that is to its usual step."""
    moves = np.abs(sample.next_states - sample.states).T
    steps = [quantile(each[each > 0], max(np.mean(each == 0) / 2, 0.02)) if each.any() else 1 for each in moves]
    rests = quantile(np.abs(sample.next_states).T, 0.5) == 0  # such as a touch sensor, whose scale is one event
    return np.maximum(np.array(steps), np.where(rests, 1, SCREENING.rounding))


def _limits(real: Array, usual: Array) -> Array:
    """What no real miss is likely to pass: the further beyond the largest ones, the heavier their tail."""
    largest = np.maximum(np.sort(real, axis=0)[-3 - len(real) // 500], usual)
    return np.maximum(largest * np.clip(0.8 * largest / usual, 1.5, SCREENING.surprise), SCREENING.surprise * usual)


def _bursts(predictor: Predictor, following: Array, misses: Array, limits: Array) -> Array:
    """The rows from each miss beyond the `limits` to the jump that puts every entry back on course."""
    flagged, starts = np.zeros(len(misses), bool), np.flatnonzero((misses > limits).any(axis=1))
    if not len(starts):
        return flagged
    rows, elsewhere = (chains(following, each, SCREENING.max_burst + 1) for each in (starts, evenly(len(misses), 300)))
    predicted, drifted = (predictor.step(predictor.sample.states[each[0]], each[0])[0] for each in (rows, elsewhere))
    lengths, off_course, last = np.zeros(len(starts), int), np.arange(len(starts)), misses[starts]
    for step in range(1, (elsewhere >= 0).any(axis=1).sum()):
        drifted, drifts = predictor.step(drifted, elsewhere[step])
        tolerance = np.maximum(limits, SCREENING.surprise * quantile(drifts[elsewhere[step] >= 0].T, 0.75))
        predicted, deviations = predictor.step(predicted, rows[step, off_course])
        first, latest, now = ((each / tolerance).max(axis=1) for each in (misses[starts[off_course]], last, deviations))
        before, goes_on = np.minimum(first, latest), rows[step, off_course] >= 0
        lengths[off_course[goes_on & (now < before / 2) & (now < np.maximum(1, before / 10))]] = step + 1
        if not (stays := goes_on & (now > 1)).any():
            break
        off_course, predicted, last = off_course[stays], predicted[stays], deviations[stays]
    for burst, length in zip(rows.T[lengths > 0], lengths[lengths > 0], strict=True):
        flagged[burst[:length]] |= ~flagged[burst[0]]  # a prediction that sets out from a bad reading shows nothing
    return flagged


def _frozen(sample: Sample, following: Array, resolution: Array) -> Array:
    """The rows into and out of a frame that repeats the last one, amid moves too large for a repeat to be chance."""
    moves = np.append((np.abs(sample.next_states - sample.states) / resolution).max(axis=1), np.inf)
    repeats, flagged = np.flatnonzero((moves[:-1] == 0) & ~sample.ended), np.zeros(len(moves), bool)
    if np.mean((moves > 0) & (moves < 3)) * len(moves) < len(repeats) / 2 and len(repeats) < SCREENING.bulk * len(
        moves
    ):
        flagged[repeats] = flagged[following[repeats]] = True
    return flagged[:-1]


def _at_either_end(misses: Array, limits: Array, first: Array, last: Array) -> Array:
    """An episode's first or last reading has no jump back, so it must miss by more. Starts may share a transient."""
    transient = SCREENING.surprise * np.quantile(misses[first], 0.75, axis=0)
    limits = SCREENING.surprise * np.where(first[:, None], np.maximum(limits, transient), limits)
    return (first | last) & (misses > limits).any(axis=1)

"""Finding bad readings, and telling them from contacts.

After a bad reading, the readings jump back to where a linear model x′ = A x + B u + c would have had them anyway.
After a real impact they go on from where it left them.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.chains import chains, predecessors
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.angles import wrap, wrap_periods
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.robust import robust_least_squares


@dataclass(frozen=True)
class Screening:
    min_rows: int = 50
    max_burst: int = 12  # bad readings in a row
    bulk: float = 0.03  # the quantile, from either end, that bad values are too few to move
    surprise: float = 3.0  # a bad reading misses by this many times the largest real jumps


SCREENING = Screening()


def bad_readings(sample: Sample, following: Array) -> Array:
    """Whether each transition starts or ends on a bad reading: (n,)."""
    flagged = np.zeros(len(sample), bool)
    if len(sample) < max(SCREENING.min_rows, 4 * (sample.states.shape[1] + sample.actions.shape[1])):
        return flagged
    errors, dynamics = _linear_errors(sample)
    dropouts = _dropouts(sample, following)
    sizes, inner = np.abs(errors), (following >= 0) & (predecessors(following) >= 0) & ~dropouts
    low, high = np.quantile(sample.next_states, [SCREENING.bulk, 1 - SCREENING.bulk], axis=0)
    least = 0.02 * (high - low) + 1e-5 * np.maximum(-low, high)  # a smaller error does no harm
    least[high == low] = 10 * (1 + np.abs(high[high == low]))  # a dimension that seldom moves tells of events

    # The first round is too eager, and shows how large the real jumps are: those that it leaves.
    limits = SCREENING.surprise * np.quantile(sizes, 1 - 2 * SCREENING.bulk, axis=0) + least
    if len(real := sizes[inner & ~_excursions(errors / limits, dynamics * limits / limits[:, None], following)]):
        limits = SCREENING.surprise * np.sort(real, axis=0)[-min(3 + len(real) // 500, len(real))] + least
    flagged = dropouts | _excursions(errors / limits, dynamics * limits / limits[:, None], following)

    # An episode's first or last reading has no jump back, and an old frame no jump at all. Their values betray them.
    surprising = flagged | (sizes > limits).any(axis=1)
    readings = np.stack([sample.states, sample.next_states])
    if (plain := readings[1, ~surprising]).size:
        low, high = plain.min(axis=0), plain.max(axis=0)
        distances = np.abs(readings - (low + high) / 2) / np.where(high > low, high - low, 1 + np.abs(high))
        far = distances.max(axis=(0, 2)) > np.where(sample.ended | (high == low).any(), 30, 1.5)  # a crash is real
        flagged |= surprising & ~inner & far
    return flagged | np.isin(readings, _sentinels(readings, flagged, limits, errors)).any(axis=(0, 2))


def _dropouts(sample: Sample, following: Array) -> Array:
    """The rows into and out of a frame that repeats the last one or is all zero, where such frames are rare."""
    flagged = np.zeros(len(sample) + 1, bool)
    for suspect in ((sample.next_states == sample.states).all(axis=1), ~sample.next_states.any(axis=1)):
        rows = np.flatnonzero(suspect & ~sample.ended & ~sample.first & (suspect.mean() < SCREENING.bulk))
        flagged[rows] = flagged[following[rows]] = True
    return flagged[:-1]


def _linear_errors(sample: Sample) -> tuple[Array, Array]:
    """The misses, (n, d), of a robust model x′ = A x + B u + c; and A."""
    periods = wrap_periods(sample.states, sample.actions, sample.next_states)
    low, high = np.quantile(sample.next_states, [SCREENING.bulk, 1 - SCREENING.bulk], axis=0)
    moves = sample.next_states - sample.states
    moves = np.where(np.abs(moves) < 1.5 * periods, wrap(moves, periods), moves)
    usual = ~(_absurd(sample.states, low, high) | _absurd(sample.next_states, low, high))
    rows = np.flatnonzero(usual | ~usual.any())
    rows = rows[evenly(len(rows), 2_000)]
    centre = (low + high) / 2
    design = np.vstack([((sample.states - centre) * (periods == 0)).T, sample.actions.T, np.ones(len(sample))])
    weights = robust_least_squares(design[:, rows], moves[rows].T)
    return moves - (weights @ design).T, np.eye(len(periods)) + weights[:, : len(periods)]


def _absurd(readings: Array, low: Array, high: Array) -> Array:
    """Whether each row has a dimension further from its range than a few times the range's width."""
    width = np.where(high > low, high - low, np.maximum(np.abs(high), 1))
    return (np.abs(readings - (low + high) / 2) > SCREENING.surprise * width).any(axis=1)


def _excursions(errors: Array, dynamics: Array, following: Array) -> Array:
    """The rows from each surprise, an error beyond 1, to the last jump that puts every dimension back on course."""
    flagged, surprises = np.zeros(len(errors), bool), np.flatnonzero((np.abs(errors) > 1).any(axis=1))
    starts = np.append(surprises, evenly(len(errors), 500))  # the later ones show how far the model usually drifts
    rows, deviation, last = chains(following, starts, SCREENING.max_burst + 1), errors[starts], 0 * starts
    going = np.arange(len(starts)) < len(surprises)
    for step, row in enumerate(rows[1:], 1):
        deviation = deviation @ dynamics.T + errors[row]
        usual = np.quantile(np.abs(deviation[len(surprises) :]), 0.8, axis=0)
        on_course = (np.abs(deviation) < 1 + 2 * SCREENING.surprise * usual).all(axis=1)
        worst = np.arange(len(row)), np.abs(errors[row]).argmax(axis=1)
        jump = np.abs(errors[row][worst])
        going &= (row >= 0) & ((last == 0) | (jump > 1))
        last[going & on_course & (jump > np.maximum(1, SCREENING.surprise * np.abs(deviation[worst])))] = step
    flagged[rows[(np.arange(len(rows))[:, None] <= last) & (last > 0)]] = True
    return flagged


def _sentinels(readings: Array, flagged: Array, limits: Array, errors: Array) -> Array:
    """The bad values that lie far outside their dimension's range."""
    usual = readings[1, ~flagged]
    if not (flagged.any() and len(usual)):
        return np.zeros(0)
    low, high = np.quantile(usual, [SCREENING.bulk, 1 - SCREENING.bulk], axis=0)
    values = readings[1, flagged]
    far = np.abs(values - (low + high) / 2) > SCREENING.surprise * (high - low)
    return values[far & (np.abs(errors[flagged]) > limits) & (values != 0)]

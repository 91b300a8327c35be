"""Finding the dimensions of the state that are angles, and their periods, from transitions alone."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, spread
from rkhs_pi_agent.numerics.regression import evenly
from rkhs_pi_agent.numerics.robust import robust_least_squares


def wrap(moves: Array, periods: Array) -> Array:
    """`moves`, (n, d), the short way round in each dimension that has a period."""
    return moves - periods * np.rint(moves / np.where(periods > 0, periods, np.inf))


def wrap_periods(states: Array, actions: Array, next_states: Array) -> Array:
    """The period of each dimension that jumps from one end of its range to the other, and else zero: (d,).

    A jump, less the move that a linear model expects there, is one period. So most jumps of an angle agree with
    each other and with its range, unlike those of a speed at an impact.
    """
    moves, periods = next_states - states, np.zeros(states.shape[1])
    low, high = np.quantile(next_states, [0.01, 0.99], axis=0)
    jumps = np.abs(moves) > (high - low) / 2
    smooth = np.median(np.abs(moves), axis=0)
    candidates = jumps.any(axis=0) & (smooth > 0) & (smooth < (high - low) / 8)
    for dim in np.flatnonzero(candidates):
        others = (np.arange(len(periods)) != dim) & ~candidates
        design = np.vstack([states.T[others], actions.T, np.ones(len(states))])
        jumped = jumps[:, dim]
        usual = np.flatnonzero(~jumped)[evenly(int((~jumped).sum()), 2_000)]
        expected = robust_least_squares(design[:, usual], moves[None, usual, dim])[0] @ design
        misses = np.abs(moves[:, dim] - expected)
        period = np.median(misses[jumped])
        agree = jumped & (np.abs(misses - period) < period / 10)
        if agree.sum() < 0.7 * jumped.sum() or np.quantile(misses[~jumped], 0.98) > period / 10:
            continue
        ends = np.append(states[agree, dim], next_states[agree, dim])
        extent, smoothly = np.ptp(ends), states[~jumped, dim]
        beside = min((np.abs(smoothly - end) < extent / 4).sum() for end in (ends.min(), ends.max()))
        if beside < agree.sum() / 2:  # spikes of one size agree too, but the dimension never dwells where they lead
            continue
        if 0.98 * max(extent, high[dim] - low[dim]) < period < 1.15 * extent:
            periods[dim] = max(period, extent)
    return periods


def unwrapped_periods(sample: Sample, periods: Array, eligible: Array, encode: Callable[..., Array]) -> Array:
    """`periods`, with 2π or 360 for each dimension whose phase explains the motion. `encode(periods, states)`.

    The phase must cut the error by a factor of e: against the dimension as it is, against leaving it out, and against
    a false period. A position that nothing depends on would otherwise pass, by ceasing to mislead.
    And it must explain the reward about as well, since that may count the turns.
    """
    moves, extent = wrap(sample.next_states - sample.states, periods), np.ptp(sample.states, axis=0)
    known = np.isfinite(sample.costs) & ~sample.ended
    costs = np.where(known, sample.costs - sample.costs[known].sum() / max(known.sum(), 1), 0)

    def errors(dim: int, period: float, scale: float = 1) -> tuple[float, float]:
        chosen = np.arange(len(periods)) == dim
        states = encode(np.where(chosen, period, periods), sample.states * np.where(chosen, scale, 1))
        each = _held_out_errors(np.vstack([states, sample.actions.T]), np.vstack([moves.T, costs]))
        return each[:-1].sum(), each[-1]

    for turn in (2 * np.pi, 360.0) if len(sample) >= 100 else ():
        slow = moves.std(axis=0) < np.minimum(turn / 20, 0.3 * sample.states.std(axis=0))
        for dim in np.flatnonzero((extent > turn) & slow & eligible & (periods == 0)):
            (motion, reward), (plain_motion, plain_reward) = errors(dim, turn), errors(dim, 0)
            if motion > plain_motion - 1 or reward > plain_reward + 0.5:
                continue
            if motion < min(errors(dim, turn, 0)[0], errors(dim, 0.7 * turn)[0]) - 1:
                periods = np.where(np.arange(len(periods)) == dim, turn, periods)
    return periods


def _held_out_errors(points: Array, targets: Array) -> Array:
    """Each target's log error in a small kernel ridge regression, on three tenths of the points, in stretches."""
    points = (points - points.mean(axis=1, keepdims=True)) / spread(points)[:, None]
    held = np.arange(points.shape[1]) * 10 // points.shape[1] % 3 == 1
    landmarks = points[:, ~held][:, evenly(int((~held).sum()), 150)]
    kernel = (1 + cdist(landmarks.T, points.T, "sqeuclidean") / (4 * len(points))) ** -2
    features = np.vstack([kernel, points, np.ones(len(held))])
    known = features[:, ~held]
    weights = np.linalg.solve(known @ known.T + 1e-3 * np.eye(len(known)), known @ targets[:, ~held].T)
    errors = np.abs(weights.T @ features[:, held] - targets[:, held]).mean(axis=1)
    return np.log(errors + 1e-3 * spread(targets))

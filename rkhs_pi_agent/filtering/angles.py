"""Finding the dimensions of the state that are angles, and their periods, from transitions alone."""

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, evenly, is_binary, quantile, standardised
from rkhs_pi_agent.numerics.robust import robust_least_squares


def wrap(moves: Array, periods: Array) -> Array:
    """`moves`, (n, d), the short way round in each dimension that has a period."""
    return moves - periods * np.rint(moves / np.where(periods > 0, periods, np.inf))


def wrap_periods(states: Array, actions: Array, next_states: Array) -> Array:
    """The period of each dimension that jumps from one end of its range to the other, and else zero: (d,).

    A jump, less the move that a linear model expects there, is one period. So most jumps of an angle agree with
    each other and with its range, unlike those of a speed at an impact.
    """
    states, actions, next_states = (each[evenly(len(each), 100_000)] for each in (states, actions, next_states))
    moves, periods = next_states - states, np.zeros(states.shape[1])
    low, high = quantile(next_states.T, 0.01), quantile(next_states.T, 0.99)
    jumps = np.abs(moves) > (high - low) / 2
    smooth = quantile(np.abs(moves).T, 0.5)
    candidates = jumps.any(axis=0) & (smooth > 0) & (smooth < (high - low) / 8)
    candidates[candidates] = ~_is_noisy_switch(next_states[:, candidates], smooth[candidates])
    for dim in np.flatnonzero(candidates):
        if quantile(np.abs(moves[jumps[:, dim], dim]), 0.5) < 0.65 * (high[dim] - low[dim]):
            continue  # they do not reach from end to end, so the regression can be spared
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


def _is_noisy_switch(states: Array, smooth: Array) -> Array:
    """An angle that swings a little about its seam has two levels too, but its `smooth` moves are small beside that."""
    if not (has_two_levels := is_binary(states.T)).any():
        return has_two_levels
    is_high = states > (states.min(axis=0) + states.max(axis=0)) / 2
    usual = np.where(is_high == (is_high.mean(axis=0) > 0.5), states, np.nan)
    return has_two_levels & (smooth > np.nanmedian(np.abs(usual - np.nanmedian(usual, axis=0)), axis=0))


def unwrapped_periods(sample: Sample, periods: Array, eligible: Array) -> Array:
    """`periods`, with 2π or 360 for each dimension that counts on past a turn."""
    moves, extent = wrap(sample.next_states - sample.states, periods), np.ptp(sample.states, axis=0)
    costs = np.where(np.isfinite(sample.costs) & ~sample.ended, sample.costs, np.nan)
    costs = np.nan_to_num(costs, nan=np.nansum(costs) / max(np.isfinite(costs).sum(), 1))
    inputs, found = np.vstack([sample.states.T, sample.actions.T]), periods.copy()
    for turn in (2 * np.pi, 360.0) if len(sample) >= max(100, 10 * len(inputs)) else ():
        slow = moves.std(axis=0) < np.minimum(turn / 20, 0.3 * sample.states.std(axis=0))
        for dim in np.flatnonzero((extent > turn) & slow & eligible & (found == 0)):
            if _is_periodic(inputs[dim] / turn, np.delete(inputs, dim, axis=0), moves.T, costs):
                found[dim] = turn
    return found


def _is_periodic(turns: Array, others: Array, moves: Array, costs: Array) -> bool:
    """Whether the `moves`, (d, n), depend on the phase of `turns`, (n,), and nothing depends much on their count.

    This is a periodogram. The moves are regressed on the `others`, (m, n), with coefficients that vary as a cosine
    and a sine. Some move's error must be clearly less at one cycle a turn than at other frequencies: any of them
    fits a trend, or a position that nothing depends on, about as well.
    """
    others, count = (standardised(each) for each in (others, turns[None]))
    base = np.vstack([others.clip(-4, 4), np.ones(len(turns))])
    targets = standardised(np.vstack([moves, costs])).clip(-3, 3)  # impacts would drown the rest

    def log_errors(frequency: float, *trends: Array) -> Array:
        phase = 2 * np.pi * frequency * turns
        design = np.vstack([base, base * np.cos(phase), base * np.sin(phase), *trends])
        weights = np.linalg.solve(design @ design.T + 1e-3 * np.eye(len(design)), design @ targets.T)
        return np.log(np.abs(targets - weights.T @ design).mean(axis=1) + 1e-2)

    errors = log_errors(1)
    peak = (np.min([log_errors(frequency) for frequency in (0.5, 0.7, 1.35, 1.7)], axis=0) - errors)[:-1].max()
    return peak > 0.03 + 20 / len(turns) and (errors - log_errors(1, count * base, count**2)).max() < 0.3 + peak / 4

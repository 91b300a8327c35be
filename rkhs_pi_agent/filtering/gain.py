"""Whether memory is worth having: the multi-step error of a kernel regression with it and without, on held-out rows.

A linear test would not do: the past always helps a linear model of a nonlinear plant.
"""

import numpy as np

from rkhs_pi_agent.data.chains import chains
from rkhs_pi_agent.filtering.encoding import find_encoding
from rkhs_pi_agent.filtering.filter import Readout
from rkhs_pi_agent.filtering.past import Past
from rkhs_pi_agent.numerics.arrays import Array, columns, evenly, spread, standardised
from rkhs_pi_agent.numerics.expansion.descent import robust
from rkhs_pi_agent.numerics.expansion.fitting import fit_expansion
from rkhs_pi_agent.numerics.robust import robust_least_squares

MIN_ROWS, MAX_ROWS = 60, 6_000


def memory_gain(past: Past, readout: Readout, dead_time: int, usable: Array, rng: np.random.Generator) -> float:
    """The share of the error that the `readout` removes, over the half of the entries where it removes most."""
    sample, size = past.sample, len(readout.centre)
    rows = np.flatnonzero(usable & past.settled & (past.ages > 0))
    if len(rows) < MIN_ROWS:
        return 0.0
    paths = _paths(past, rows[evenly(len(rows), MAX_ROWS)], dead_time)
    targets = past.changes[paths, :size].sum(axis=0).T
    targets = targets[np.ptp(targets, axis=1) > 1e-6 * np.abs(sample.states[paths[0]]).max(axis=0)]
    if paths.shape[1] < MIN_ROWS or not len(targets):
        return 0.0

    effective = paths[: max(len(paths) - dead_time, 1)]
    actions = [sample.actions[part].mean(axis=0).T for part in np.array_split(effective, min(len(effective), 3))]
    seen = standardised(np.vstack([find_encoding(sample, unwrapped=False)(sample.states[paths[0]]), *actions]))
    remembered = np.vstack([seen, standardised(past.read(readout)[0][paths[0]].T)])
    targets = targets / spread(targets)[:, None]
    without, with_memory = (_held_out_errors(each, targets, rng) for each in (seen, remembered))
    ratios = np.sort(np.log((with_memory + 0.03) / (without + 0.03)))
    return float(1 - np.exp(ratios[: -(-len(ratios) // 2)].mean()))


def _paths(past: Past, rows: Array, dead_time: int) -> Array:
    """From `rows`, past the dead time, for as many steps as move the readings clearly: (steps, m)."""
    paths, size = chains(past.following, rows, dead_time + 8), past.sample.states.shape[1]
    paths = paths[: max(((paths >= 0).mean(axis=1) > 0.5).sum(), 1)]
    paths = paths[:, paths[-1] >= 0]
    moved = np.cumsum(past.changes[paths, :size], axis=0).std(axis=1) / spread(past.sample.states[rows].T)
    return paths[: dead_time + 1 + int((np.sqrt(np.mean(moved**2, axis=1)) < 0.6).sum())]


def _held_out_errors(inputs: Array, targets: Array, rng: np.random.Generator) -> Array:
    """Of each target, under the better of an affine fit and a kernel one."""
    count = inputs.shape[1]
    held_out = np.arange(count) * 32 // count % 4 == 2
    known, tested = (
        [columns(each, np.flatnonzero(rows)) for each in (inputs, targets)] for rows in (~held_out, held_out)
    )
    kernel = fit_expansion(
        None, known[0], known[1], rng, metrics=min(2 + count // 500, 6), steps=min(count // 10, 200), loss=robust
    )
    affine = robust_least_squares(kernel.standardised(known[0]), known[1]) @ kernel.standardised(tested[0])
    return np.minimum(*(np.abs(each - tested[1]).mean(axis=1) for each in (kernel(tested[0]), affine)))

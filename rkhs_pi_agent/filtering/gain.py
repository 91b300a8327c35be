"""Whether memory is worth having: the multi-step error of a kernel regression with it and without, on held-out rows.

A linear test would not do: the past always helps a linear model of a nonlinear plant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhs_pi_agent.data.chains import chains
from rkhs_pi_agent.filtering.encoding import find_encoding
from rkhs_pi_agent.filtering.filter import Readout
from rkhs_pi_agent.filtering.past import Past
from rkhs_pi_agent.numerics.arrays import Array, columns, evenly, spread, standardised
from rkhs_pi_agent.numerics.expansion.descent import robust
from rkhs_pi_agent.numerics.expansion.fitting import fit_expansion
from rkhs_pi_agent.numerics.robust import robust_least_squares
from rkhs_pi_agent.tuning import Memory

MIN_ROWS, MAX_ROWS = 60, 6_000


@dataclass(frozen=True)
class MemoryTest:
    past: Past
    dead_time: int
    usable: Array  # (n,)
    signals: Array  # (d,): the entries to predict
    settings: Memory
    rng: np.random.Generator

    def gain(self, readout: Readout) -> float:
        """The share of the error that the `readout` removes beyond chance, in the half of the entries that it suits."""
        if self.is_markov:
            return 0.0
        paths, actions = self._paths, self.past.sample.actions
        effective = paths[: max(len(paths) - self.dead_time, 1)]
        parts = np.array_split(effective, min(len(effective), max(16 // actions.shape[1], 3)))
        seen = [self._readings, *(actions[part].mean(axis=0).T for part in parts)]
        without, with_memory = (
            _held_out_errors(inputs, self._changes.sum(axis=0).T, self.rng).mean(axis=2).min(axis=0) + 0.03
            for inputs in (seen, [*seen, self.past.read_at(readout, paths[0]).T])
        )
        ratios = np.sort(np.log(with_memory / without))
        return max(float(1 - np.exp(ratios[: -(-len(ratios) // 2)].mean()) - 2 / np.sqrt(paths.shape[1])), 0.0)

    @property
    def is_markov(self) -> bool:
        """Whether the reading alone predicts most single steps. What memory adds then is the regression's misfit."""
        errors = self._one_step
        return errors is None or bool(np.median(errors, axis=2).min(axis=0).max() < self.settings.markov_error)

    @property
    def is_strongly_nonlinear(self) -> bool:
        """Whether the kernel removes most of an affine fit's error on some entry's single steps."""
        if self._one_step is None:
            return False
        kernel, affine = self._one_step.mean(axis=2) + 0.03
        return bool((kernel < affine / 2).any())

    @cached_property
    def _one_step(self) -> Array | None:
        if self._paths.shape[1] < MIN_ROWS or not self._changes.size:
            return None
        inputs = [self._readings, self.past.sample.actions[self._paths[0]].T]
        return _held_out_errors(inputs, self._changes[0].T, self.rng)

    @cached_property
    def _paths(self) -> Array:
        rows = np.flatnonzero(self.usable & self.past.settled & (self.past.ages > 0))
        return _paths(self.past, rows[evenly(len(rows), MAX_ROWS)], self.dead_time) if len(rows) else rows[None]

    @cached_property
    def _readings(self) -> Array:
        return find_encoding(self.past.sample, unwrapped=True)(self.past.sample.states[self._paths[0]])

    @cached_property
    def _changes(self) -> Array:
        """Along the paths, of the signals that vary: (steps, m, signals)."""
        changes = self.past.changes[self._paths, : len(self.signals)]
        varies = np.ptp(changes[0], axis=0) > 1e-6 * np.abs(self.past.sample.states[self._paths[0]]).max(axis=0)
        return changes[..., varies & self.signals]


def _paths(past: Past, rows: Array, dead_time: int) -> Array:
    """From `rows`, past the dead time, for as many steps as move the readings clearly: (steps, m)."""
    paths, size = chains(past.following, rows, dead_time + 8), past.sample.states.shape[1]
    paths = paths[: max(((paths >= 0).mean(axis=1) > 0.5).sum(), 1)]
    paths = paths[:, paths[-1] >= 0]
    moved = np.cumsum(past.changes[paths, :size], axis=0).std(axis=1) / spread(past.sample.states[rows].T)
    return paths[: dead_time + 1 + int((np.sqrt(np.mean(moved**2, axis=1)) < 0.6).sum())]


def _held_out_errors(blocks: list[Array], targets: Array, rng: np.random.Generator) -> Array:
    """The sizes of a kernel fit's and an affine one's, in the targets' deviations: (2, targets, held-out rows)."""
    inputs, targets, count = standardised(np.vstack(blocks)), standardised(targets), targets.shape[1]
    held_out = np.arange(count) * 32 // count % 4 == 2
    known, tested = (
        [columns(each, np.flatnonzero(rows)) for each in (inputs, targets)] for rows in (~held_out, held_out)
    )
    kernel = fit_expansion(
        None, known[0], known[1], rng, metrics=min(2 + count // 500, 6), steps=min(count // 10, 200), loss=robust
    )
    affine = robust_least_squares(kernel.standardised(known[0]), known[1]) @ kernel.standardised(tested[0])
    return np.abs(np.array([kernel(tested[0]), affine]) - tested[1])

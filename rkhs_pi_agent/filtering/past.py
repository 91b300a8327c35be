"""The past of each transition in a sample, and the sample as a filter sees it."""

from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.data.chains import ages, chains, linked
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.filter import Filter, Readout
from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.numerics.arrays import Array

SETTLING = 8  # steps after a gap in the data, within which a state is too unsure to learn from


@dataclass(frozen=True)
class Past:
    sample: Sample
    following: Array
    preceding: Array
    ages: Array  # the rows before each in its run
    settled: Array  # whether that run began with its episode, or long enough ago
    last_actions: Array  # (n, k)
    changes: Array  # (n + 1, d + k): each row's Δy and Δu, then zeros for row −1

    @classmethod
    def of(cls, sample: Sample, geometry: Geometry, resting: Array) -> "Past":
        following, preceding = linked(sample)
        counts, origins = ages(preceding)
        last_actions = np.vstack([sample.actions, resting])[preceding]
        changes = np.hstack([geometry.change(sample.states, sample.next_states), sample.actions - last_actions])
        settled = sample.first[origins] | (counts >= min(SETTLING, np.median(counts)))
        return cls(sample, following, preceding, counts, settled, last_actions, np.pad(changes, ((0, 1), (0, 0))))

    def lagged(self, rows: Array, lags: int) -> Array:
        """The changes that led to the states of `rows`, newest first: (m, lags, d + k)."""
        return self.changes[chains(self.preceding, rows, lags + 1)[1:].T]

    def read_at(self, readout: Readout, rows: Array) -> Array:
        """The `readout` at the states of a few `rows`, (len(rows), m)."""
        of_changes = np.tensordot(self.lagged(rows, len(readout.lagged)), readout.lagged)
        return readout.of_levels(self.sample.states[rows], self.last_actions[rows]) + of_changes

    def read(self, readout: Readout) -> tuple[Array, Array]:
        """The `readout` at each row's state and at its next state, each (n, m)."""
        sample, rows = self.sample, np.arange(len(self.sample))
        after, earlier = readout.of_levels(sample.next_states, sample.actions), np.append(self.preceding, -1)
        for weights in readout.lagged:
            after += self.changes.take(rows, axis=0) @ weights
            rows = earlier[rows]
        at_start = readout.of_levels(sample.states, self.last_actions)
        return np.where(self.preceding[:, None] >= 0, after[self.preceding], at_start), after


def filtered(sample: Sample, filter_: Filter) -> tuple[Sample, Array]:
    """Transitions between the filter's states, and the row of `sample` that each comes from.

    Each has the reward and the ending that come a dead time later, so the solver meets no delay. A change of set
    point is nothing that the plant did, so it begins a new episode.
    """
    past = Past.of(sample, filter_.readout.geometry, filter_.readout.resting)
    before, after = past.read(filter_.readout)
    set_points, arrivals = filter_.tracked[:, 1], sample.next_states.copy()
    arrivals[:, set_points] = sample.states[:, set_points]
    later = chains(past.following, np.arange(len(sample)), filter_.dead_time + 1)[-1]
    same_aim = (sample.states[:, set_points] == sample.states[later][:, set_points]).all(axis=1)
    new_aim = (sample.states[:, set_points] != sample.states[past.preceding][:, set_points]).any(axis=1)
    new_aim &= new_aim.mean() < 0.5  # a set point that never stays put marks no beginning
    seen = replace(
        sample,
        states=filter_.state(sample.states, past.last_actions, before),
        next_states=filter_.state(arrivals, sample.actions, after),
        costs=np.where(same_aim | (same_aim.mean() < 0.5), sample.costs[later], np.nan),
        first=sample.first | new_aim & (past.preceding >= 0),
        ended=sample.ended[later],
    )
    if (rate := filter_.rate) is not None:
        moves, means = ((each - past.last_actions) / rate for each in (sample.actions, sample.action_means))
        seen = replace(seen, actions=moves, action_means=means, action_stds=sample.action_stds / rate)
    kept = (later >= 0) & past.settled
    return (seen[kept], np.flatnonzero(kept)) if kept.any() else (seen, np.arange(len(seen)))

"""Set-points among the observation's entries, found from a sparse reward.

A reward for "the hand is at the goal" depends on differences between entries. A kernel's metric needs hundreds of
successes to find those, and overfits each goal before that. Testing every pair of dimensions takes about five.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread


def sparsity(sample: Sample) -> float:
    """The share of the running rewards that equal the lowest."""
    running = _running_costs(sample)
    return float(np.mean(running == running.max())) if len(running) else 1.0


def successes(sample: Sample, episode_steps: int) -> Array:
    """Whether each transition beats the lowest reward, or ends the episode for more than a whole one would earn at it.

    None does if the reward is dense, so that under a tenth of the transitions earn the lowest.
    """
    running = _running_costs(sample)
    if not len(running) or sparsity(sample) < 0.1:
        return np.zeros_like(sample.ended)
    return sample.costs < running.max() * np.where(sample.ended, episode_steps, 1)


def _running_costs(sample: Sample) -> Array:
    return sample.costs[np.isfinite(sample.costs) & ~sample.ended]


@dataclass(frozen=True)
class SetPoints:
    """The pairs of dimensions that meet at a goal. There may be none."""

    differences: Array  # (pairs, d): each row takes a pair's difference, in its standard deviations
    offsets: Array  # (pairs, 1): those differences at the goals

    @classmethod
    def of(cls, others: Array, goals: Array) -> "SetPoints":
        """At the `goals`, (d, m), a pair's difference varies far less than the pair does, and than at `others`, (d, n).

        Far less is by a factor of 7, and by so much that chance would give at most two such pairs.
        """
        others, goals = (each[:, evenly(each.shape[1], 1_000)] for each in (others, goals))
        identity, freedom = np.eye(len(goals), dtype=np.float32), goals.shape[1] - 1
        if freedom < 2:
            return cls(identity[:0], identity[:0, :1])
        differences = np.subtract(*identity[np.stack(np.triu_indices(len(goals), 1))])
        usual, at_goals = ((differences @ each).var(axis=1) for each in (others, goals))
        ratios = (at_goals + 1e-12) / (np.minimum(usual, np.abs(differences) @ goals.var(axis=1)) + 1e-12)
        meet = (ratios < 1 / 7) & (len(ratios) * chdtr(freedom, freedom * ratios) < 2)
        differences = differences[meet] / np.sqrt(usual[meet, None])
        return cls(differences, differences @ goals.mean(axis=1, keepdims=True))

    @classmethod
    def at_zero(cls, states: Array, rows: Array) -> "SetPoints":
        """Where those `rows` of the `states`, (d, n), are errors already."""
        differences = np.eye(len(states))[rows] / spread(states[rows])[:, None]
        return cls(differences.astype(np.float32), np.zeros((len(rows), 1), np.float32))

    def error(self, states: Array) -> Array:
        """The distance of each of `states`, (d, n), from where the pairs meet: (1, n)."""
        if not len(self.differences):
            return np.zeros_like(states[:1])
        return np.linalg.norm(self.differences @ states - self.offsets, axis=0, keepdims=True)

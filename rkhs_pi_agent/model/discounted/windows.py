"""Transitions at the model's time scale: overlapping windows of `repeat` steps of the environment.

Where one step hardly moves the state, its effect is lost among the regressions' errors, and a short path sees no
pay-off. So the model predicts `repeat` steps under one action. The agent itself still acts at every step.
"""

from dataclasses import dataclass, fields

import numpy as np

from rkhs_pi_agent.data.chains import chains
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.encoding import Encoding
from rkhs_pi_agent.model.discounted.set_points import successes
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread, standardised
from rkhs_pi_agent.tuning import TUNING, TimeScale


@dataclass(frozen=True)
class Windows:
    """One window to a column. It is full, or else cut short by a termination."""

    rows: Array  # (repeat, n): the sample's, with -1 after a termination
    states: Array  # (d, n), encoded
    actions: Array  # (k, n): the mean
    trends: Array  # (k, n): the action's change over the window; (0, n) if `repeat` is 1
    rewards: Array  # (n,): the sum
    next_states: Array  # (d, n)
    terminated: Array  # (n,)

    @classmethod
    def of(
        cls, sample: Sample, following: Array, encoding: Encoding, repeat: int, scale: TimeScale = TUNING.time_scale
    ) -> "Windows":
        rows = chains(following, evenly(len(sample), scale.max_windows), repeat)
        terminated = sample.ended[rows.max(axis=0)]
        kept = terminated | (rows[-1] >= 0)
        rows, taken = rows[:, kept], rows[:, kept] >= 0
        actions = sample.actions.T[:, rows] * taken
        ramp = (np.arange(repeat)[:, None] - (repeat - 1) / 2) / repeat
        return cls(
            rows=rows,
            states=encoding(sample.states[rows[0]]),
            actions=np.ascontiguousarray(actions.sum(axis=1) / taken.sum(axis=0), np.float32),
            trends=(actions * ramp).sum(axis=1).astype(np.float32)[: None if repeat > 1 else 0],
            rewards=-np.where(taken, sample.costs[rows], 0).sum(axis=0),
            next_states=encoding(sample.next_states[rows.max(axis=0)]),
            terminated=terminated[kept],
        )

    def __len__(self) -> int:
        return len(self.rewards)

    def __getitem__(self, chosen: Array) -> "Windows":
        return Windows(*(getattr(self, field.name).take(chosen, axis=-1) for field in fields(self)))

    @property
    def full(self) -> Array:
        return self.rows[-1] >= 0


def choose_repeat(sample: Sample, following: Array, encoding: Encoding, episode_steps: int, scale: TimeScale) -> int:
    """As many steps as move the state by `TimeScale.move`, provided that most windows are then full.

    A long rest at a goal hides how fast the plant moves on the way there, so that way is also measured by itself.
    """
    longest = max(min(scale.max_repeat, episode_steps // scale.min_decisions), 1)
    rows, succeeded = np.arange(len(sample)), successes(sample, episode_steps)
    return min(
        _steps_to_move(sample, chains(following, each[evenly(len(each), 10_000)], longest), encoding, scale)
        for each in ([rows, rows[~succeeded]] if 0 < succeeded.mean() < 1 else [rows])
    )


def _steps_to_move(sample: Sample, paths: Array, encoding: Encoding, scale: TimeScale) -> int:
    """Noise moves a state too, but does not add up, so each number of steps along the `paths` is measured apart."""
    paths = paths[: max(((paths >= 0).mean(axis=1) > 0.5).sum(), 1)]
    states = encoding(sample.states[paths[0]])
    moves = [encoding(sample.next_states[rows[rows >= 0]]) - states[:, rows >= 0] for rows in paths]
    signals = _is_predictable(np.vstack([states, sample.actions[paths[0]].T]), states + moves[0])
    shares = (np.array([each.std(axis=1, dtype=float) for each in moves]) / spread(states))[:, signals]
    sizes = np.maximum.accumulate(np.sqrt((shares**2).sum(axis=1) / max(signals.sum(), 1)))
    return 1 + int(((sizes[:-1] + sizes[1:]) / 2 < scale.move).sum())


def _is_predictable(inputs: Array, targets: Array) -> Array:
    """Whether an affine fit explains any fair share of each target, as it does not of a dead sensor's noise."""
    inputs, targets = standardised(inputs).astype(float), standardised(targets)
    products = inputs @ targets.T / inputs.shape[1]
    weights = np.linalg.solve(inputs @ inputs.T / inputs.shape[1] + 1e-4 * np.eye(len(inputs)), products)
    return (weights * products).sum(axis=0) > 0.2

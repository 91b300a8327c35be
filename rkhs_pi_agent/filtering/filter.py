"""The filter: from past readings and actions to a small state that predicts the future.

With y the readings, u the actions and Δ the change over one step, it is linear in the recent past:

    o = Σⱼ [Δy(t − j); Δu(t − 1 − j)] Wⱼ + [y(t) − centre; u(t − 1); 1] C

The state has up to four parts. The first is y(t) plus the first d entries of o: the readings that are expected once
the actions on their way have arrived. Then come the rest of o, which are the directions in which the later future
varies most, such as speeds; each tracked output's error; and the last action. In the last case, the policy sets moves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Readout:
    """The linear map o of the past, with m outputs."""

    geometry: Geometry
    centre: Array  # (d,)
    resting: Array  # (k,): the action that is taken to have come before an episode
    lagged: Array  # W: (lags, d + k, m)
    levels: Array  # C: (d + k + 1, m)

    def __call__(self, readings: Array, actions: Array) -> Array:
        """From a `History`'s arrays: (n, m)."""
        lags = len(self.lagged)
        readings, actions = readings[:, : lags + 1], self.known(actions[:, : lags + 1])
        changes = self.geometry.change(readings[:, 1:], readings[:, :-1]), actions[:, :-1] - actions[:, 1:]
        past = np.concatenate(changes, axis=2).reshape(len(readings), -1)
        return past @ self.lagged.reshape(-1, self.levels.shape[1]) + self.of_levels(readings[:, 0], actions[:, 0])

    def known(self, actions: Array) -> Array:
        return np.where(np.isnan(actions), self.resting, actions)

    def of_levels(self, readings: Array, actions: Array) -> Array:
        size = len(self.centre)
        return (readings - self.centre) @ self.levels[:size] + actions @ self.levels[size:-1] + self.levels[-1]


@dataclass(frozen=True, eq=False)
class Filter:
    """Two are equal if their states mean the same, as after saving and loading."""

    readout: Readout
    dead_time: int  # the steps that the state is ahead of the readings, by which rewards are brought forward
    tracked: Array  # (t, 2): each output, and its set point
    rate: Array | None  # (k,): the move that a policy's output of one stands for; None if it sets the action itself
    largest_change: Array  # (d,): of a reading in one step, beyond which a new episode must have begun
    predicts: bool = True  # or else the hidden state is only the readings' last changes

    def __call__(self, readings: Array, actions: Array) -> Array:
        """The states, (n, size), from a `History`'s arrays."""
        return self.state(readings[:, 0], self.readout.known(actions[:, 0]), self.readout(readings, actions))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Filter) and np.array_equal(self._numbers, other._numbers))

    def state(self, readings: Array, last_actions: Array, outputs: Array) -> Array:
        """A set point is an input and no part of the plant, so only the error from it is kept."""
        size = readings.shape[1]
        expected = self.readout.geometry.moved(readings, outputs[:, :size])
        errors = expected[:, self.tracked[:, 0]] - readings[:, self.tracked[:, 1]]
        expected[:, self.tracked[:, 1]] = 0
        return np.hstack([expected, outputs[:, size:], errors, last_actions[:, : len(self.last_action)]])

    def readings(self, states: Array) -> Array:
        """The readings that `states` expect, for a cost function."""
        readings = states[:, : len(self.readout.centre)].copy()
        readings[:, self.tracked[:, 1]] = readings[:, self.tracked[:, 0]] - states[:, self.errors]
        return readings

    def action(self, states: Array, outputs: Array) -> Array:
        """The action that a policy's `outputs` stand for."""
        return outputs if self.rate is None else (states[:, self.last_action] + self.rate * outputs).clip(-1, 1)

    @cached_property
    def _numbers(self) -> Array:
        own, rate = self.readout, np.zeros(0) if self.rate is None else self.rate
        return np.concatenate([own.centre, own.lagged, own.levels, self.tracked, rate], axis=None)

    @cached_property
    def hidden(self) -> Array:
        """The dimensions of the state that no reading shows."""
        return np.arange(len(self.readout.centre), self.readout.levels.shape[1])

    @cached_property
    def errors(self) -> Array:
        return self.readout.levels.shape[1] + np.arange(len(self.tracked))

    @cached_property
    def last_action(self) -> Array:
        return self.readout.levels.shape[1] + len(self.tracked) + np.arange(0 if self.rate is None else len(self.rate))

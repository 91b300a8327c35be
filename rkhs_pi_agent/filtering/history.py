"""A controller's memory: the latest readings and actions of each environment, as they were."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.settings import MAX_HISTORY


@dataclass(frozen=True)
class History:
    """Newest first. Before an episode began, the readings are its first, and the actions are NaN.

    It does not depend on any filter, so a new controller can take over from an old one between two steps.
    """

    readings: Array  # (n, steps + 1, entries)
    actions: Array  # (n, steps + 1, k): scaled, as applied

    @classmethod
    def starting(cls, observations: Array, action_size: int, steps: int = MAX_HISTORY) -> "History":
        actions = np.full((len(observations), steps + 1, action_size), np.nan)
        return cls(np.repeat(observations[:, None], steps + 1, axis=1), actions)

    def seeing(self, observations: Array, starts: Array) -> "History":
        """One step later. Where an episode `starts`, (n,), the past is forgotten."""
        readings, actions = _pushed(self.readings, observations), self.actions
        if starts.any():
            readings[starts] = observations[starts, None]
            actions = np.where(starts[:, None, None], np.nan, actions)
        return History(readings, actions)

    def doing(self, actions: Array) -> "History":
        return History(self.readings, _pushed(self.actions, actions))

    def undoing(self) -> "History":
        return History(self.readings, self.actions[:, 1:])


def _pushed(past: Array, newest: Array) -> Array:
    return np.concatenate([newest[:, None], past[:, :-1]], axis=1)

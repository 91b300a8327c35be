"""The agent's transitions, as scripts written for Stable-Baselines3 expect to find them."""

from typing import Any, NoReturn

import numpy as np

from rkhs_pi_agent.data.buffer import Buffer, Transitions
from rkhs_pi_agent.data.spaces import Spaces, select
from rkhs_pi_agent.numerics.arrays import Array


class ReplayBufferView:
    """Copies of the buffer's columns, oldest first, shaped (n, 1, ...) as for one environment.

    As in Stable-Baselines3, continuous actions are scaled to [-1, 1].
    """

    n_envs, optimize_memory_usage, handle_timeout_termination = 1, False, True

    def __init__(self, buffer: Buffer, spaces: Spaces) -> None:
        self._buffer, self._spaces = buffer, spaces
        self.buffer_size, self.action_space = buffer.capacity, spaces.action.space()

    def size(self) -> int:
        return len(self._buffer)

    @property
    def pos(self) -> int:
        return self.size() % self.buffer_size

    @property
    def full(self) -> bool:
        return self.size() == self.buffer_size

    @property
    def observations(self) -> Any:
        return select(self._spaces.unflatten(self._data.observations), np.s_[:, None])

    @property
    def next_observations(self) -> Any:
        return select(self._spaces.unflatten(self._data.next_observations), np.s_[:, None])

    @property
    def actions(self) -> Array:
        actions, spaces = self._data.actions, self._spaces
        return (spaces.action.chosen(actions).astype(spaces.action.dtype) if spaces.choices else actions)[
            :, None
        ].copy()

    @property
    def rewards(self) -> Array:
        return -self._data.costs[:, None]

    @property
    def dones(self) -> Array:
        return (self._data.terminated | self._data.truncated)[:, None].astype(float)

    @property
    def timeouts(self) -> Array:
        return (self._data.truncated & ~self._data.terminated)[:, None].astype(float)

    def add(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("RKHSPI's replay_buffer is read-only: add transitions with agent.observe()")

    extend = add

    def sample(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("RKHSPI draws no minibatches: index replay_buffer.observations, .actions and the other arrays")

    def reset(self) -> NoReturn:
        raise TypeError("RKHSPI's replay_buffer is read-only: make a new agent, or use retarget() for a new task")

    @property
    def _data(self) -> Transitions:
        if len(self._buffer):
            return self._buffer.transitions
        states, actions = np.zeros((0, self._spaces.observation_size)), np.zeros((0, self._spaces.action_size))
        flags = np.zeros(0, dtype=bool)
        return Transitions(
            states, actions, actions, actions, np.zeros(0), states, flags, flags, flags, np.zeros(0, int)
        )

"""A controller's memory in `predict`: in `state` and `episode_start` as RecurrentPPO has it, or else kept here."""

import warnings
from typing import Any
from zlib import crc32

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.diagnosis.violations import warn_of_start
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.training.learner import Learner

State = tuple[Array, Array, Array]
"""The readings, the actions, and a mark of the agent that they belong to: each has a row for each environment."""


class Memory:
    def __init__(self) -> None:
        self._kept: History | None = None
        self._has_warned = False

    def resume(self, history: History) -> None:
        self._kept = history

    def step(
        self, learner: Learner, controller: Controller, observations: Array, state: Any, episode_start: Any
    ) -> tuple[Array, State]:
        owner = _mark(learner)
        past = self._kept if state is None else _history(state, controller, owner, len(observations))
        if past and len(past.readings) != len(observations):
            past = None
        if episode_start is not None:
            starts = _starts(episode_start, len(observations))
        else:
            starts = _has_jumped(controller, past, observations)
            if state is None and not self._has_warned:
                self._has_warned = True
                warnings.warn(
                    "this controller has memory, and without episode_start the agent keeps it from call to call, "
                    "guessing at resets: write `action, state = agent.predict(observation, state, episode_start)`",
                    stacklevel=3,
                )
        warn_of_start(controller.problem, observations if past is None else observations[starts])
        actions, self._kept = controller.step(past, observations, starts)
        return actions, (self._kept.readings, self._kept.actions, np.full(len(actions), owner))

    def recall(self, learner: Learner, observations: Array, state: Any) -> History:
        """As it was when `observations` were acted on, if they are the latest; and else as at an episode's start."""
        controller, owner = learner.controller, _mark(learner)
        past = self._kept if state is None else _history(state, controller, owner, len(observations))
        if past and np.array_equal(past.readings[:, 0], observations):
            return past.undoing()
        return controller.seeing(None if state is None else past, observations, np.zeros(len(observations), bool))


def check_not_anothers(learner: Learner, state: Any) -> None:
    """For a controller without memory, which hands back any other state as it came."""
    if isinstance(state, tuple) and [np.ndim(each) for each in state] == [3, 3, 1]:
        _history(state, learner.controller, _mark(learner), len(state[0]))


def _mark(learner: Learner) -> int:
    """Of what makes an agent, and outlasts refits and files. Agents that agree in all of it can share a state."""
    required = learner.problem.requirements
    arrays = [each.tobytes() for each in (required.max_rate, required.move_cost) if each is not None]
    return crc32(repr((learner.seed, learner.settings.history, required.track, required.limits, arrays)).encode())


def _history(state: Any, controller: Controller, owner: int, count: int) -> History:
    spaces = controller.problem.spaces
    blank = History.starting(np.zeros((count, spaces.observation_size)), spaces.action_size)
    shapes = [np.shape(each) for each in state] if isinstance(state, tuple | list) else None
    if shapes != [blank.readings.shape, blank.actions.shape, (count,)] or (np.asarray(state[2]) != owner).any():
        raise ValueError(
            f"state is not what this agent's predict() returned for {count} observation{'s' * (count > 1)}: "
            "pass None at the first step, and then the state from the step before"
        )
    return History(np.asarray(state[0], float), np.asarray(state[1], float))


def _starts(episode_start: Any, count: int) -> Array:
    starts = np.asarray(episode_start).ravel().astype(bool)
    if len(starts) not in (1, count):
        raise ValueError(f"episode_start has {len(starts)} flags: give one for each of the {count} observations")
    return np.broadcast_to(starts, count)


def _has_jumped(controller: Controller, past: History | None, observations: Array) -> Array:
    """Whether each observation is further from the last than any step has led, or its time has gone back."""
    problem = controller.problem
    jumped: Any = np.zeros(len(observations), bool)
    if past is None:
        return jumped
    last = past.readings[:, 0]
    if filter_ := controller.filter:
        changes = filter_.readout.geometry.change(problem.states(last), problem.states(observations))
        jumped = (np.abs(changes) > filter_.largest_change).any(axis=1)
    return jumped | (problem.steps(observations, controller.clock) < problem.steps(last, controller.clock))

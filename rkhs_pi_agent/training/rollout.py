"""Gathering transitions with the exploring policy."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent.interop.drivers import Outcome, make_driver
from rkhs_pi_agent.interop.hooks import UseDetector
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.training.explorer import Explorer
from rkhs_pi_agent.training.learner import Learner


@dataclass(frozen=True)
class Episode:
    summary: dict[str, Any]  # as Monitor gives it: the return "r", the length "l", and the seconds so far "t"
    success: bool | None  # the last info's "is_success"


@dataclass(frozen=True)
class Report:
    """Of one step of every environment."""

    steps: int
    episodes: list[Episode]  # those that it ended
    locals: dict[str, Any]  # what callbacks read


class Rollout:
    """The episodes in progress in an environment, or in a vector of them.

    They are abandoned if anyone else resets or steps the environment, since the next transition would be false.
    """

    def __init__(self, env: Any, learner: Learner, rng: np.random.Generator) -> None:
        self.env, self._learner, self._spaces, self._rng = env, learner, learner.problem.spaces, rng
        self._detector, self._began = UseDetector(env), time.perf_counter()
        self.acted_on: Array | None = None
        self._restart()
        self._watch()

    @property
    def between_episodes(self) -> bool:
        """Whether the first environment is."""
        return self._lengths[0] == 0

    @property
    def is_disturbed(self) -> bool:
        """Whether the environment has been used by others since the last step."""
        return self._detector.used

    def step(self) -> Report:
        """Step each environment once and buffer the transitions."""
        if self._detector.disarm():
            self._restart()
            warnings.warn(
                "a callback reset or stepped the training environment, so the episodes in progress were cut short: "
                "evaluate on an environment of its own",
                stacklevel=4,
            )
        learner, spaces = self._learner, self._spaces
        observations = self.acted_on = self._driver.observations()
        draw = self._explorer.draw(observations, self._lengths == 0)
        actions = spaces.to_env(draw.actions)
        self._explorer.applied(applied := spaces.from_env(actions))
        outcome = self._driver.step(actions)
        if not np.isfinite(outcome.rewards).all():
            raise ValueError(
                f"the environment returned the reward {outcome.rewards.tolist()} after {learner.seen:,} "
                "transitions, which are kept: make it return finite rewards, never NaN"
            )
        dones, episodes = outcome.terminated | outcome.truncated, []
        for row in outcome.stepped.nonzero()[0].tolist():
            if outcome.known[row]:
                learner.buffer.add(
                    observations[row],
                    applied[row],
                    draw.means[row],
                    draw.stds[row],
                    -outcome.rewards[row],
                    outcome.next_states[row],
                    self._lengths[row] == 0,
                    outcome.terminated[row],
                    outcome.truncated[row],
                    np.int32(draw.actor),
                )
                learner.seen += 1
            self._returns[row] += outcome.rewards[row]
            self._lengths[row] += 1
            if dones[row]:
                episodes.append(self._finish(row, outcome))
        self._watch()
        values = {
            "actions": actions,
            "buffer_actions": (actions if spaces.choices else applied).copy(),
            "rewards": outcome.rewards,
            "dones": dones,
        }
        values |= {"new_obs": outcome.new_obs, "infos": outcome.infos}
        return Report(int(outcome.stepped.sum()), episodes, values)

    def _watch(self) -> None:
        """Watch the environment while other code runs. A single one is reset before its first step anyway."""
        if not (self.between_episodes and isinstance(self.env, gym.Env)):
            self._detector.arm()

    def _restart(self) -> None:
        self._driver = make_driver(self.env, self._spaces, self._rng)
        count = self._driver.count
        self._explorer = Explorer(self._learner, count, self._rng)
        self._returns, self._lengths = np.zeros(count), np.zeros(count, dtype=int)

    def _finish(self, row: int, outcome: Outcome) -> Episode:
        seconds = round(time.perf_counter() - self._began, 6)
        summary = {"r": float(self._returns[row]), "l": int(self._lengths[row]), "t": seconds}
        self._returns[row] = self._lengths[row] = 0
        if isinstance(outcome.infos, Mapping):
            flags = outcome.infos.get("final_info", outcome.infos)
            success = flags["is_success"][row] if isinstance(flags, Mapping) and "is_success" in flags else None
        else:
            info = outcome.infos[row]
            monitored, success = info.setdefault("episode", summary), info.get("is_success")
            if isinstance(monitored, dict) and monitored.keys() >= {"r", "l"}:
                summary = monitored
        return Episode(summary, None if success is None else bool(success))

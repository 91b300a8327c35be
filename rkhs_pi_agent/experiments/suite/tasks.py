"""The suite's tasks, budgets and scale. docs/commands.md credits the source of each reference score."""

import ctypes
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from rkhs_pi_agent.experiments.rendering import disable_rendering
from rkhs_pi_agent.extras import require


@dataclass(frozen=True)
class Task:
    name: str
    env_id: str
    steps: int  # the agent's budget
    random: float  # the score of uniformly random actions
    reference: float  # a strong published score, from more steps
    episodes: int = 8
    modules: tuple[str, ...] = ("mujoco",)  # what the environment imports

    def make_env(self) -> gym.Env[Any, Any]:
        disable_rendering()
        with _native_output_discarded():
            for module in self.modules:
                require(module, "suite")
            return gym.make(self.env_id)

    def normalise(self, score: float) -> float:
        """(score - random) / (reference - random), clipped to [0, 1]."""
        return min(max((score - self.random) / (self.reference - self.random), 0.0), 1.0)


def _dm_control(name: str, steps: int, random: float, reference: float) -> Task:
    return Task(name, f"shimmy:dm_control/{name}-v0", steps, random, reference, modules=("dm_control", "shimmy"))


SUITE = (
    _dm_control("cartpole-balance", 5_000, 330, 995),
    _dm_control("cartpole-swingup", 10_000, 17, 867),
    _dm_control("cartpole-swingup_sparse", 25_000, 0, 617),
    _dm_control("pendulum-swingup", 15_000, 0, 832),
    _dm_control("acrobot-swingup", 25_000, 3, 179),
    _dm_control("reacher-easy", 20_000, 27, 867),
    _dm_control("ball_in_cup-catch", 25_000, 118, 967),
    _dm_control("finger-spin", 25_000, 0.6, 937),
    _dm_control("cheetah-run", 25_000, 3.4, 429),
    Task("InvertedDoublePendulum", "InvertedDoublePendulum-v5", 3_000, 49, 9_314),
    Task("LunarLander", "LunarLanderContinuous-v3", 20_000, -200, 200, episodes=20, modules=("Box2D",)),
    Task("Swimmer", "Swimmer-v5", 20_000, -1, 300),
    Task("HalfCheetah", "HalfCheetah-v5", 10_000, -192, 5_107),
    Task("PandaReach", "panda_gym:PandaReachDense-v3", 1_500, -10.3, -0.3, episodes=40, modules=("panda_gym",)),
)
# Further tasks, which the design has been tried on.
EXTRA = (
    _dm_control("point_mass-easy", 20_000, 1.4, 654),
    _dm_control("walker-stand", 25_000, 128, 942),
    _dm_control("finger-turn_easy", 25_000, 147, 493),
    Task("Pusher", "Pusher-v5", 15_000, -151, -29.2),
)
# A test of generality: no choice in the agent's design may rest on these.
HELD_OUT = (
    _dm_control("reacher-hard", 25_000, 4.8, 713),
    _dm_control("walker-walk", 25_000, 33, 934),
    _dm_control("fish-swim", 25_000, 59, 123),
    Task("Hopper", "Hopper-v5", 25_000, 26, 721),
)


def select(names: Sequence[str], among: Sequence[Task]) -> list[Task]:
    """The tasks with these names or ids, in any case and with `-` or `_`; all of them if none is named."""
    known = {_key(text): task for task in among for text in (task.name, task.env_id, task.env_id.rpartition(":")[2])}
    for name in names:
        if _key(name) not in known:
            raise ValueError(f"{name!r} is not among these tasks: choose from {', '.join(task.name for task in among)}")
    return list(dict.fromkeys(known[_key(name)] for name in names) or among)


@contextmanager
def _native_output_discarded() -> Iterator[None]:
    """PyBullet prints its arguments from C whenever panda-gym connects to it, which would bury the table."""
    sys.stdout.flush()
    original, sink = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 1)
    try:
        yield
    finally:
        with suppress(OSError, AttributeError, TypeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(original, 1)
        os.close(original)
        os.close(sink)


def _key(name: str) -> str:
    return name.strip().lower().replace("_", "-")

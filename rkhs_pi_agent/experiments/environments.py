"""Making the environments that measurements run on, and random variants of the slit and the arm."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import TimeLimit

from rkhs_pi_agent.experiments.references.linear_quadratic import LinearQuadratic
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.interop.environments import make_environment

HOME_TIP = (0.6, 0.0, 0.652)
META_WORLD_STEPS = 200


def make(env_id: str) -> gym.Env[Any, Any]:
    if env_id == "IdentityEnvBox":
        return require("stable_baselines3.common.envs", "sb3").IdentityEnvBox(eps=0.5)
    return LinearQuadratic() if env_id == "linear-quadratic" else make_environment(env_id)


def make_meta_world(name: str) -> gym.Env[Any, Any]:
    if find_spec("metaworld") is None:
        raise ImportError(f"{name} needs Meta-World, which pins an old MuJoCo: pip install --no-deps metaworld")
    return TimeLimit(gym.make("metaworld:Meta-World/MT1", env_name=name, seed=0), META_WORLD_STEPS)


def random_layout(index: int) -> dict[str, Any]:
    rng = np.random.default_rng([1, index])
    widths = rng.uniform(0.7, 1.0, rng.integers(1, 4))
    lows = rng.uniform(-4, 4 - widths)
    slits = np.column_stack([lows, lows + widths]).tolist()
    return {"slits": slits, "wall_step": int(rng.integers(30, 71)), "target": rng.uniform(-2, 2)}


def random_target(index: int, nearest: float, furthest: float, centre: Any = HOME_TIP) -> list[float]:
    """A point on the whiteboard, at a distance from `centre` within the given range."""
    rng = np.random.default_rng([2, index])
    distance, angle = rng.uniform(nearest, furthest), rng.uniform(0, 2 * np.pi)
    return (centre + distance * np.array([0, np.cos(angle), np.sin(angle)])).tolist()


@contextmanager
def native_output_discarded() -> Iterator[None]:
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

"""Measurements of how well, and how cheaply, the agent learns a task."""

import sys
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.environments import make_environment
from rkhs_pi_agent.experiments import algorithms
from rkhs_pi_agent.experiments.episodes import mean_return
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.references import reference_for
from rkhs_pi_agent.experiments.references.linear_quadratic import LinearQuadratic
from rkhs_pi_agent.extras import require

EPISODES = 50
HOME_TIP = (0.6, 0.0, 0.652)


def cost_ratio(env_id: str, steps: int, keywords: dict[str, Any], seed: int) -> dict[str, float]:
    """On one of this project's tasks: the expected cost over the best known."""
    with make_environment(env_id, **keywords) as env:
        agent, seconds = timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))
        reference = reference_for(env)
        assert reference
        ratio = reference.cost_of(agent) / reference.best_cost()
    return {"cost ratio": ratio, "CPU s": seconds}


def return_on(env_id: str, steps: int, seed: int) -> dict[str, float]:
    return _learned_return(partial(_make, env_id), steps, seed)


def riccati_ratio(steps: int, seed: int) -> dict[str, float]:
    """Each seed draws a system of its own."""
    make_env = partial(LinearQuadratic, seed)
    result = _learned_return(make_env, steps, seed)
    return {"cost ratio": result.pop("return") / mean_return(make_env(), make_env, EPISODES)} | result


def against_sac(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """CPU time beside SAC's, in one process and on one thread; and an agent that learns from SAC's buffer alone.

    The peak memory is the process's, read before torch is imported.
    """
    import resource  # Windows has none

    make_env = partial(_make, env_id)
    with make_env() as env:
        own = timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))[1]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        sac = algorithms.create("sac", env, seed, {})
        rival = timed(lambda: sac.learn(steps))[1]
        offline = RKHSPI(env=env, seed=seed).observe_dataset(sac.replay_buffer).refit()
    return {
        "CPU s": own,
        "SAC CPU s": rival,
        "SAC CPU / own": rival / own,
        "peak MiB": peak,
        "SAC return": mean_return(sac, make_env, EPISODES),
        "return from SAC's buffer": mean_return(offline, make_env, EPISODES),
    }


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


def _learned_return(make_env: Any, steps: int, seed: int) -> dict[str, float]:
    with make_env() as env:
        agent, seconds = timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))
    return {"return": mean_return(agent, make_env, EPISODES), "CPU s": seconds}


def _make(env_id: str) -> gym.Env[Any, Any]:
    if env_id == "IdentityEnvBox":
        return require("stable_baselines3.common.envs", "sb3").IdentityEnvBox(eps=0.5)
    return make_environment(env_id)

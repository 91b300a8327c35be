"""Measurements of how well, and how cheaply, the agent learns a task."""

import json
from functools import cache, partial
from pathlib import Path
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

EPISODES, TIMED_STEPS = 50, 100
HOME_TIP = (0.6, 0.0, 0.652)


def cost_ratio(env_id: str, steps: int, keywords: dict[str, Any], seed: int) -> dict[str, float]:
    """On one of this project's tasks: the expected cost over the best known."""
    with make_environment(env_id, **keywords) as env:
        agent, seconds = timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))
    reference = _reference(env_id, json.dumps(keywords))
    return {"cost ratio": reference.cost_of(agent) / reference.best_cost(), "CPU s": seconds}


def return_on(env_id: str, steps: int, seed: int) -> dict[str, float]:
    return _learned_return(partial(make, env_id), steps, seed)


def riccati_ratio(steps: int, seed: int) -> dict[str, float]:
    """Each seed draws a system of its own."""
    make_env = partial(LinearQuadratic, seed)
    result = _learned_return(make_env, steps, seed)
    return {"cost ratio": result.pop("return") / mean_return(make_env(), make_env, EPISODES)} | result


def against_sac(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """CPU time beside SAC's, in one process and on one thread; and an agent that learns from SAC's buffer alone."""
    make_env = partial(make, env_id)
    with make_env() as env:
        own = timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))[1]
        sac = algorithms.create("sac", env, seed, {}).model
        rival = timed(lambda: sac.learn(steps))[1]
        offline = RKHSPI(env=env, seed=seed).observe_dataset(sac.replay_buffer).refit()
    return {
        "CPU s": own,
        "SAC CPU s": rival,
        "SAC CPU / own": rival / own,
        "SAC return": mean_return(sac, make_env, EPISODES),
        "return from SAC's buffer": mean_return(offline, make_env, EPISODES),
    }


def against_sacs_rate(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """SAC's steps all cost the same once it learns, so it is timed on a few, before and after the agent."""
    with make(env_id) as env, make(env_id) as other:
        sac = algorithms.create("sac", other, seed, {}).model
        sac.learn(sac.learning_starts + 10)

        def rate() -> float:
            return timed(lambda: sac.learn(TIMED_STEPS, reset_num_timesteps=False))[1] / TIMED_STEPS

        before, own = rate(), timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))[1]
        rival = (before + rate()) / 2 * (steps - sac.learning_starts)
    return {"CPU s": own, "SAC CPU s": rival, "SAC CPU / own": rival / own}


def rescaled_return(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """Learn with each observation entry and the reward in other units; score in the original ones."""
    rng = np.random.default_rng([3, seed])
    with make(env_id) as env:
        units = 10 ** rng.uniform(-3, 3, gym.spaces.flatdim(env.observation_space))

    def make_env() -> gym.Env[Any, Any]:
        space = gym.spaces.Box(-np.inf, np.inf, units.shape, np.float64)
        return gym.wrappers.TransformObservation(make(env_id), lambda observation: units * observation, space)

    factor = 10 ** rng.uniform(-4, 4)
    with gym.wrappers.TransformReward(make_env(), lambda reward: factor * float(reward)) as env:
        agent = RKHSPI(env=env, seed=seed).learn(steps)
    return {"return": mean_return(agent, make_env, EPISODES)}


def peak_mebibytes() -> float:
    """The process's peak resident memory, on Linux; `getrusage` would count its parent's too."""
    status = Path("/proc/self/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024 if status.exists() else np.nan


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


@cache
def _reference(env_id: str, keywords: str) -> Any:
    return reference_for(make_environment(env_id, **json.loads(keywords)))


def _learned_return(make_env: Any, steps: int, seed: int) -> dict[str, float]:
    with make_env() as env:
        agent, seconds = timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))
    return {"return": mean_return(agent, make_env, EPISODES), "CPU s": seconds}


def make(env_id: str) -> gym.Env[Any, Any]:
    if env_id == "IdentityEnvBox":
        return require("stable_baselines3.common.envs", "sb3").IdentityEnvBox(eps=0.5)
    return LinearQuadratic() if env_id == "linear-quadratic" else make_environment(env_id)

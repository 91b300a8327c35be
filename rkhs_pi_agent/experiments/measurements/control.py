"""Measurements of how well, and how cheaply, the agent learns a task."""

import json
from functools import cache, partial
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.environments import make
from rkhs_pi_agent.experiments.episodes import mean_return
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.references import reference_for
from rkhs_pi_agent.experiments.references.linear_quadratic import LinearQuadratic
from rkhs_pi_agent.interop.environments import make_environment

EPISODES = 50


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
        baseline = timed(lambda: sac.learn(steps))[1]
        offline = RKHSPI(env=env, seed=seed).observe_dataset(sac.replay_buffer).refit()
    return {
        "CPU s": own,
        "SAC CPU s": baseline,
        "SAC CPU / own": baseline / own,
        "SAC return": mean_return(sac, make_env, EPISODES),
        "return from SAC's buffer": mean_return(offline, make_env, EPISODES),
    }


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


@cache
def _reference(env_id: str, keywords: str) -> Any:
    return reference_for(make_environment(env_id, **json.loads(keywords)))


def _learned_return(make_env: Any, steps: int, seed: int) -> dict[str, float]:
    with make_env() as env:
        agent, seconds = timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))
    return {"return": mean_return(agent, make_env, EPISODES), "CPU s": seconds}

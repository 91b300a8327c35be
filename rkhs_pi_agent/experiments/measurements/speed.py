"""Measurements of speed, each beside what it is compared with, in one run."""

import sys
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor
from scipy.stats import sem

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.environments import make
from rkhs_pi_agent.experiments.episodes import run_episodes
from rkhs_pi_agent.experiments.measurements.resources import SacRate, Stopwatch, peak_mebibytes, time_predictions
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.references import reference_for
from rkhs_pi_agent.numerics.arrays import Array, rows_of
from rkhs_pi_envs.task import HORIZON

CALLS = 1_000
MPPI_EPISODES = {"DoubleSlit-v0": 40, "ArmReach-v0": 8}
MPPI_TEMPERATURES = {  # by roll-outs
    "DoubleSlit-v0": {1_000: 3, 2_000: 3, 5_000: 3},
    "ArmReach-v0": {1_000: 20, 5_000: 10},
}
REFIT_SIZES = (10**4, 10**5, 10**6)


def against_sacs_rate(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """SAC is timed on a short stretch before the agent's run, and on another after it."""
    with make(env_id) as env, make(env_id) as other:
        sac = SacRate(other, seed)
        sac.time_stretch()
        own = timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))[1]
        sac.time_stretch()
    baseline = sac.cpu_seconds(steps)
    return {"CPU s": own, "SAC CPU s": baseline, "SAC CPU / own": baseline / own}


def latency(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """`predict` for one observation, in milliseconds. The agent's and SAC's calls alternate."""
    with make(env_id) as env:
        agent, sac = RKHSPI(env=env, seed=seed).learn(steps), algorithms.create("sac", env, seed, {}).model
    observations = [each for episode in run_episodes(agent, partial(make, env_id), 5) for each in episode.observations]
    own, baseline = time_predictions([agent, sac], observations, CALLS)
    return own.quantiles("") | baseline.quantiles("SAC ")


def against_mppi(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """Cost and latency on the same episodes, for several numbers of MPPI's roll-outs."""
    from rkhs_pi_agent.experiments.baselines.mppi import Mppi

    with make(env_id) as env:
        task: Any = env.unwrapped
        policies: dict[str, Any] = {"": RKHSPI(env=env, seed=seed).learn(steps)}
        cost = getattr(reference_for(env), "state_cost", None) or task.state_cost
        policies |= {f"MPPI {each[0]}: ": Mppi(task, cost, *each) for each in MPPI_TEMPERATURES[env_id].items()}
        sys.modules["torch"].manual_seed(seed)
        result: dict[str, float] = {}
        costs: dict[str, Array] = {}
        for name, policy in policies.items():
            watched = Stopwatch(policy)
            episodes = run_episodes(watched, partial(make, env_id), MPPI_EPISODES[env_id], side_by_side=1)
            costs[name] = -np.array([each.total_reward for each in episodes])
            result |= {f"{name}cost": costs[name].mean()} | watched.quantiles(name)
            if name:
                result[f"{name}standard error of the gap"] = sem(costs[name] - costs[""])
    return result


def refit_scaling(seed: int) -> dict[str, float]:
    """A refit from scratch on the arm, each size in a process of its own so that its peak memory shows."""
    result: dict[str, float] = {}
    for size in REFIT_SIZES:
        with ProcessPoolExecutor(1) as pool:
            result |= {f"{size:,}: {name}": value for name, value in pool.submit(_refit, size, seed).result().items()}
    return result


def memory(env_id: str, steps: int, seed: int) -> dict[str, float]:
    with ProcessPoolExecutor(1) as pool:
        pool.submit(_wall_time, steps, seed, env_id).result()
        return {"peak MiB": pool.submit(peak_mebibytes).result()}


def side_by_side(seed: int, steps: int = 3_000) -> dict[str, float]:
    """The wall time of the slower of two trainings at once, over that of one alone, with default BLAS threads."""
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(_wall_time, [100, 100], [seed, seed]))  # imports
        alone = [pool.submit(_wall_time, steps, seed).result()]
        together = max(pool.map(_wall_time, [steps, steps], [seed, seed]))
        alone.append(pool.submit(_wall_time, steps, seed).result())
    return {"together / alone": together / np.mean(alone)}


def _wall_time(steps: int, seed: int, env_id: str = "ArmReach-v0") -> float:
    began = perf_counter()
    RKHSPI(env=env_id, seed=seed).learn(steps)
    return perf_counter() - began


def _refit(size: int, seed: int) -> dict[str, float]:
    """The transitions are iLQG's with exploration noise, on the arm's equation of motion."""
    env: Any = make("ArmReach-v0")
    arm: Any = reference_for(env)
    paths, actions = arm.explore(lambda observations: (arm.predict(observations)[0], 0.4), size // HORIZON, seed)
    agent = RKHSPI(env=env, seed=seed)
    agent.observe(
        rows_of(paths[:, :-1]), rows_of(actions), arm.rewards(actions, paths[:, 1:]).ravel(), rows_of(paths[:, 1:])
    )
    return {"CPU s": timed(agent.refit)[1], "peak MiB": peak_mebibytes()}

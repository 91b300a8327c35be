"""Measurements of speed, each beside what it is compared with, in one run."""

import sys
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.arrays import Array, rows_of
from rkhs_pi_agent.experiments import algorithms
from rkhs_pi_agent.experiments.benchmark.arithmetic import counting_arithmetic, matrix_multiply_rate
from rkhs_pi_agent.experiments.control import make, peak_mebibytes
from rkhs_pi_agent.experiments.episodes import run_episodes
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.references import reference_for
from rkhs_pi_envs.task import DT, HORIZON

CALLS, MPPI_EPISODES = 1_000, 8
MPPI_TEMPERATURES = {"DoubleSlit-v0": {1_000: 3, 5_000: 3}, "ArmReach-v0": {1_000: 20, 5_000: 10}}  # by roll-outs
REFIT_SIZES = (10**4, 10**5, 10**6)


def latency(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """`predict` for one observation, in milliseconds. The agent's and SAC's calls alternate."""
    with make(env_id) as env:
        agent, sac = RKHSPI(env=env, seed=seed).learn(steps), algorithms.create("sac", env, seed, {}).model
    observations = [each for episode in run_episodes(agent, partial(make, env_id), 5) for each in episode.observations]
    own, rival = _Stopwatch(agent), _Stopwatch(sac)
    for call in range(CALLS):
        for policy in (own, rival):
            policy.predict(observations[call % len(observations)], deterministic=True)
    return own.quantiles("") | rival.quantiles("SAC ")


def against_mppi(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """Cost and latency on the same episodes, for several numbers of MPPI's roll-outs."""
    from rkhs_pi_agent.experiments.benchmark.mppi import Mppi

    with make(env_id) as env:
        task: Any = env.unwrapped
        policies: dict[str, Any] = {"": RKHSPI(env=env, seed=seed).learn(steps)}
        cost = getattr(reference_for(env), "state_cost", None) or task.state_cost
        policies |= {f"MPPI {each[0]}: ": Mppi(task, cost, *each) for each in MPPI_TEMPERATURES[env_id].items()}
        sys.modules["torch"].manual_seed(seed)
        result: dict[str, float] = {}
        for name, policy in policies.items():
            watched = _Stopwatch(policy)
            episodes = run_episodes(watched, partial(make, env_id), MPPI_EPISODES, side_by_side=1)
            result |= {f"{name}cost": -float(np.mean([each.total_reward for each in episodes]))}
            result |= watched.quantiles(name)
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


class _Stopwatch:
    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._seconds: list[float] = []

    def predict(self, observation: Array, deterministic: bool) -> Any:
        began = perf_counter()
        outcome = self._policy.predict(observation, deterministic=deterministic)
        self._seconds.append(perf_counter() - began)
        return outcome

    def quantiles(self, prefix: str) -> dict[str, float]:
        median, tail = 1e3 * np.quantile(self._seconds, [0.5, 0.99])
        return {f"{prefix}ms, median": median, f"{prefix}ms, 99th percentile": tail}


def _wall_time(steps: int, seed: int, env_id: str = "ArmReach-v0") -> float:
    began = perf_counter()
    RKHSPI(env=env_id, seed=seed).learn(steps)
    return perf_counter() - began


def _refit(size: int, seed: int) -> dict[str, float]:
    """The transitions are iLQG's with exploration noise, on the arm's equation of motion."""
    env: Any = make("ArmReach-v0")
    arm: Any = reference_for(env)
    rng, taken = np.random.default_rng(seed), []

    class Exploring:
        def predict(self, observations: Array, deterministic: bool) -> tuple[Array, None]:
            actions = arm.predict(observations)[0]
            taken.append((actions + 0.4 * rng.standard_normal(actions.shape)).clip(-1, 1))
            return taken[-1], None

    paths = arm.simulate(Exploring(), size // HORIZON, seed)[0]
    actions = np.stack(taken, axis=1)
    costs = np.column_stack([arm.state_cost(paths[:, step + 1].astype(float), step) for step in range(HORIZON)])
    costs += 0.5 * arm.env.control_weight * arm.env.max_control**2 * DT * (actions**2).sum(axis=-1)
    agent = RKHSPI(env=env, seed=seed)
    agent.observe(rows_of(paths[:, :-1]), rows_of(actions), -costs.ravel(), rows_of(paths[:, 1:]))
    with counting_arithmetic() as count:
        seconds = timed(agent.refit)[1]
    result = {"CPU s": seconds, "peak MiB": peak_mebibytes()}
    return result | {"share of the matrix-multiply rate": sum(count) / seconds / matrix_multiply_rate()}

"""How well the solvers use the machine. Each figure is a ratio of two times from one process."""

import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any
from unittest.mock import patch

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.diagnosis.findings import DiagnosisWarning
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.suite.metering import warm_up
from rkhs_pi_agent.experiments.tasks import Task
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.expansion.descent import BATCH, Descent
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion

MATRIX_SIZE = 1_024


def share_of_matmul(task: Task, steps: int, seed: int) -> dict[str, float]:
    """Of a solve after `steps`. All its time counts, but only the multiplications and additions of its expansions."""
    agent, operations = _learned(task, steps, seed, n_threads=1), []
    evaluate, descend = KernelExpansion.__call__, Descent.run

    def counted_evaluation(expansion: KernelExpansion, points: Array) -> Array:
        operations.append(_operations(expansion) * points.shape[1])
        return evaluate(expansion, points)

    def counted_descent(descent: Descent, points: Array, targets: Array, odds: Any, sizes: Array, rng: Any) -> None:
        operations.append(3 * _operations(descent._start) * BATCH * len(sizes))  # a gradient is two more passes
        descend(descent, points, targets, odds, sizes, rng)

    with patch.object(KernelExpansion, "__call__", counted_evaluation), patch.object(Descent, "run", counted_descent):
        seconds = timed(agent._learner.preview)[1]
    rate, best = sum(operations) / seconds, matmul_rate()
    return {"solve, GFLOP/s": rate / 1e9, "matmul, GFLOP/s": best / 1e9, "share": rate / best}


def matmul_rate() -> float:
    """Operations in a CPU second, of NumPy's float32 product on one thread."""
    matrix = np.random.default_rng(0).random((MATRIX_SIZE, MATRIX_SIZE), np.float32)
    with threadpool_limits(1, "blas"):
        seconds = min(timed(lambda: [matrix @ matrix for _ in range(4)])[1] for _ in range(5))
    return 4 * 2 * MATRIX_SIZE**3 / seconds


def two_threads(task: Task, steps: int, seed: int) -> dict[str, float]:
    """By the clock on the wall, so it needs two idle cores."""
    warm_up(task, {})
    one, two = (_wall_seconds(_learned, task, steps, seed, count) for count in (1, 2))
    return {"one thread, s": one, "two threads, s": two, "speed-up": one / two}


def horizons(short: int, long: int, seed: int) -> dict[str, float]:
    """The CPU time of two episodes of a linear plant, under each declared horizon."""
    _, first, second = (_with_horizon(each, seed) for each in (20, short, long))
    return {f"{short:,} steps, CPU s": first, f"{long:,} steps, CPU s": second, "ratio": second / first}


def _with_horizon(horizon: int, seed: int) -> float:
    env = gym.wrappers.TimeAwareObservation(gym.wrappers.TimeLimit(_Oscillator(), horizon))
    with warnings.catch_warnings(action="ignore", category=DiagnosisWarning):
        return timed(lambda: RKHSPI(env=env, seed=seed, horizon=horizon, time_index=-1).learn(2 * horizon))[1]


class _Oscillator(gym.Env[Array, Array]):
    """A damped mass on a spring, to be held off its rest."""

    def __init__(self) -> None:
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)
        self.action_space = gym.spaces.Box(-1, 1, (1,))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._state = self.np_random.uniform(-1, 1, 2)
        return self._state, {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        (position, speed), force = self._state, float(action[0])
        self._state = self._state + 0.1 * np.array([speed, force - position - 0.3 * speed])
        self._state += 0.01 * self.np_random.standard_normal(2)
        return self._state, -((self._state[0] - 0.3) ** 2) - 0.1 * force**2, False, False, {}


def _operations(expansion: KernelExpansion) -> int:
    """At one point: a multiplication and an addition for each parameter."""
    return 2 * (expansion.projections.size + expansion.landmarks.size + expansion.weights.size)


def _learned(task: Task, steps: int, seed: int, n_threads: int) -> RKHSPI:
    with task.make_env() as env, warnings.catch_warnings(action="ignore", category=DiagnosisWarning):
        agent = RKHSPI(env=env, seed=seed, n_threads=n_threads)
        agent.learn(steps)
    return agent


def _wall_seconds(work: Callable[..., Any], *arguments: Any) -> float:
    began = perf_counter()
    work(*arguments)
    return perf_counter() - began

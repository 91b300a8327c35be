"""Meters for memory, the latency of `predict`, and SAC's CPU time for a step."""

import ctypes
import gc
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.episodes import controller_of
from rkhs_pi_agent.experiments.measuring import timed

SAC_TIMED_STEPS = 100


class SacRate:
    """SB3's default SAC. Its steps all cost the same once it learns, so a few stretches of them are timed."""

    def __init__(self, env: gym.Env[Any, Any], seed: int) -> None:
        self.model = algorithms.create("sac", env, seed, {}).model
        self.model.learn(self.model.learning_starts + 10)
        self._seconds: list[float] = []

    def time_stretch(self) -> None:
        self._seconds.append(timed(lambda: self.model.learn(SAC_TIMED_STEPS, reset_num_timesteps=False))[1])

    def cpu_seconds(self, steps: int) -> float:
        """What a run of `steps` would take. The steps before its first update count as free."""
        return float(np.mean(self._seconds)) / SAC_TIMED_STEPS * max(steps - self.model.learning_starts, 0)


class Stopwatch:
    """A policy whose calls are timed."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._seconds: list[float] = []

    def predict(self, observation: Any, **keywords: Any) -> Any:
        began = perf_counter()
        outcome = self._policy.predict(observation, **keywords)
        self._seconds.append(perf_counter() - began)
        return outcome

    def milliseconds(self, quantile: float = 0.5) -> float:
        return 1e3 * float(np.quantile(self._seconds, quantile))

    def quantiles(self, prefix: str) -> dict[str, float]:
        return {f"{prefix}ms, median": self.milliseconds(), f"{prefix}ms, 99th percentile": self.milliseconds(0.99)}


def time_predictions(policies: list[Any], observations: list[Any], calls: int) -> list[Stopwatch]:
    """`predict` on one observation at a time. The policies alternate, so that they meet the same load."""
    watches = list(map(Stopwatch, policies))
    controllers = list(map(controller_of, watches))
    for call in range(calls):
        for act in controllers:
            act(observations[call % len(observations)])
    return watches


def peak_mebibytes() -> float:
    """The process's peak resident memory, on Linux; `getrusage` would count its parent's too."""
    status = Path("/proc/self/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024 if status.exists() else np.nan


def reset_peak_memory() -> float:
    """Lower the peak to the memory now in use, and return it in MiB; NaN where the system cannot."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # or the next job would grow unseen into what the last one freed
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return np.nan
    return peak_mebibytes()

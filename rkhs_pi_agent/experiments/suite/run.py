"""One run of the agent on one task, and everything that is measured on it."""

import json
import warnings
from contextlib import ExitStack
from dataclasses import asdict
from time import process_time
from typing import Any

import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.diagnosis.findings import DiagnosisWarning
from rkhs_pi_agent.experiments.measurements.resources import (
    SacRate,
    peak_mebibytes,
    reset_peak_memory,
    time_predictions,
)
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.suite.scoring import discounted_return, predicted_return, score_of, scored_episodes
from rkhs_pi_agent.experiments.suite.tasks import Task

WARM_UP_STEPS = 300
TIMED_PREDICTIONS = 300

_warm_up_seconds: dict[str, float] = {}  # by settings, in this process


def run_agent(task: Task, steps: int, settings: dict[str, Any], beside_sac: bool, seed: int) -> dict[str, Any]:
    """CPU time and memory are those of `learn`, simulator included. Nothing calls `predict` until it returns."""
    warm_up_seconds = warm_up(task, settings)
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=DiagnosisWarning))  # saved below
        env = stack.enter_context(task.make_env())
        sac = SacRate(stack.enter_context(task.make_env()), seed) if beside_sac else None
        if sac:
            sac.time_stretch()
        env.reset(seed=seed)
        memory_before, curve = reset_peak_memory(), _TrainingCurve()
        agent, seconds = timed(lambda: RKHSPI(env=env, seed=seed, **settings).learn(steps, callback=curve))
        memory = peak_mebibytes() - memory_before
        if sac:
            sac.time_stretch()
    episodes = scored_episodes(agent, task)
    observations = [observation for episode in episodes for observation in episode.observations]
    watches = time_predictions([agent, sac.model] if sac else [agent], observations, TIMED_PREDICTIONS)
    diagnosis = agent.diagnose()
    result = {
        "task": task.name,
        "seed": seed,
        "steps": steps,
        "settings": settings,
        "score": score_of(episodes),
        "returns": [episode.total_reward for episode in episodes],
        "cpu_seconds": seconds,
        "warm_up_cpu_seconds": warm_up_seconds,
        "peak_mib": memory,
        "predict_ms": watches[0].milliseconds(),
        "gamma": agent.gamma,
        "predicted_return": predicted_return(agent, episodes),
        "realised_return": np.mean([discounted_return(episode, agent.gamma) for episode in episodes]),
        "diagnosis": asdict(diagnosis),
        "findings": diagnosis.findings(),
        "curve": curve.points,
    }
    if sac:
        result |= {"sac_cpu_seconds": sac.cpu_seconds(steps), "sac_predict_ms": watches[1].milliseconds()}
    return result


def warm_up(task: Task, settings: dict[str, Any]) -> float:
    """Train a throwaway agent once in a process, so that imports and compilation are timed apart from the runs."""
    key = json.dumps(settings, sort_keys=True)
    if key not in _warm_up_seconds:
        with task.make_env() as env, warnings.catch_warnings(action="ignore"):
            _warm_up_seconds[key] = timed(lambda: RKHSPI(env=env, seed=0, **settings).learn(WARM_UP_STEPS))[1]
    return _warm_up_seconds[key]


class _TrainingCurve:
    """The callback. It notes the return of each training episode, exploration included."""

    def __init__(self) -> None:
        self.points: list[dict[str, float]] = []
        self._steps, self._return, self._began = 0, 0.0, process_time()

    def __call__(self, locals_: dict[str, Any], _: Any) -> bool:
        self._steps += 1
        self._return += float(locals_["rewards"][0])
        if locals_["dones"][0]:
            seconds = process_time() - self._began
            self.points.append({"steps": self._steps, "cpu_seconds": seconds, "return": self._return})
            self._return = 0.0
        return True

"""What every run records: its CPU time and memory, apart from a warm-up, and the agent's account of it."""

import json
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.diagnosis.findings import DiagnosisWarning
from rkhs_pi_agent.experiments.measurements.resources import peak_mebibytes, reset_peak_memory
from rkhs_pi_agent.experiments.measuring import Result, timed
from rkhs_pi_agent.experiments.tasks import Task

WARM_UP_STEPS = 300

_warm_up_seconds: dict[str, float] = {}  # by settings, in this process


def warm_up(task: Task, settings: dict[str, Any]) -> float:
    """Train a throwaway agent once in a process, so that imports and compilation are timed apart from the runs."""
    key = json.dumps(settings, sort_keys=True)
    if key not in _warm_up_seconds:
        with task.make_env() as env, warnings.catch_warnings(action="ignore"):
            _warm_up_seconds[key] = timed(lambda: RKHSPI(env=env, seed=0, **settings).learn(WARM_UP_STEPS))[1]
    return _warm_up_seconds[key]


def metered(work: Callable[[], Result]) -> tuple[Result, dict[str, float]]:
    """The result, its CPU time and the rise in memory. Findings are not warned of, since `account` has them."""
    before = reset_peak_memory()
    with warnings.catch_warnings(action="ignore", category=DiagnosisWarning):
        result, seconds = timed(work)
    return result, {"cpu_seconds": seconds, "peak_mib": peak_mebibytes() - before}


def account(agent: RKHSPI) -> dict[str, Any]:
    diagnosis = agent.diagnose()
    return {
        "diagnosis": asdict(diagnosis),
        "findings": diagnosis.findings(),
        "candidate": diagnosis.candidate,
    }

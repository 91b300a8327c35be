"""Learning from the log of a half-trained, noisy policy on a task of the suite: the agent, and d3rlpy's TD3+BC."""

import warnings
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from time import process_time
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent.data.parts import Part
from rkhs_pi_agent.experiments.episodes import run_episodes
from rkhs_pi_agent.experiments.measurements.logs.random_search import half_trained
from rkhs_pi_agent.experiments.measurements.logs.recording import read_own_log, write_log
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.suite.scoring import FIRST_EPISODE_SEED, score_of
from rkhs_pi_agent.experiments.tasks import SUITE, Task, select
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline import fit_log
from rkhs_pi_agent.offline.plant_log import PlantLog

TASKS = select(["cartpole-swingup", "InvertedDoublePendulum", "LunarLander", "Swimmer", "HalfCheetah"], SUITE)
LOGS = Path("runs/logs")


def agent_on_log(task: Task, seed: int) -> dict[str, float]:
    log = suite_log(task, seed)
    with warnings.catch_warnings(action="ignore"):
        fitted, seconds = timed(lambda: fit_log(log, seed=seed))
    returns = fitted.report.returns
    return {
        "the log's return": logged_return(log),
        "return": _score(fitted.agent, task),
        "predicted return": returns.predicted,
        "uncertainty": returns.uncertainty,
        "warnings": len(fitted.report.warnings()),
        "CPU s": seconds,
    }


def td3_bc_on_log(task: Task, cpu_seconds: float, seed: int) -> dict[str, float]:
    """d3rlpy's defaults, with the scaling of observations and actions that the method prescribes, on one thread."""
    d3rlpy, log = _d3rlpy(), suite_log(task, seed)
    require("torch", "sb3").set_num_threads(1)
    data, space = log.transitions, Part.of(log.action_space)
    # d3rlpy takes the next row as the next observation, so each truncated episode loses its last transition.
    arrays = (each.astype(np.float32) for each in (data.observations, data.actions, data.rewards))
    with redirect_stdout(StringIO()):
        d3rlpy.seed(seed)
        dataset = d3rlpy.dataset.MDPDataset(*arrays, data.terminated, data.truncated)
        learner = d3rlpy.algos.TD3PlusBCConfig(
            observation_scaler=d3rlpy.preprocessing.StandardObservationScaler(),
            action_scaler=d3rlpy.preprocessing.MinMaxActionScaler(space.low, space.high),
        ).create()
        began, silent = process_time(), d3rlpy.logging.NoopAdapterFactory()
        for _ in learner.fitter(dataset, 10**9, n_steps_per_epoch=100, logger_adapter=silent, show_progress=False):
            if process_time() - began >= cpu_seconds:
                break
    return {
        "the log's return": logged_return(log),
        "updates": learner.grad_step,
        "CPU s": process_time() - began,
        "return": _score(_AsPolicy(learner), task),
    }


def suite_log(task: Task, seed: int) -> PlantLog:
    """As many transitions as the task's budget. The file is kept, so that every learner reads the same one."""
    path = LOGS / f"{task.name}-{task.steps}-{seed}.csv"
    with _flat_env(task) as env:
        if not path.exists():
            policy = half_trained(env, lambda score: task.normalise(score) >= 0.5, seed)
            write_log(path, env, policy, task.steps, seed)
    return read_own_log(path, env)


def logged_return(log: PlantLog) -> float:
    """The mean over episodes, without the last, which the log may cut short."""
    episodes = log.transitions.episodes()
    return float(np.mean([log.transitions.rewards[rows].sum() for rows in episodes[:-1] or episodes]))


def _score(policy: Any, task: Task) -> float:
    return score_of(run_episodes(policy, lambda: _flat_env(task), task.episodes, first_seed=FIRST_EPISODE_SEED))


def _flat_env(task: Task) -> gym.Env[Any, Any]:
    return gym.wrappers.FlattenObservation(task.make_env())


def _d3rlpy() -> Any:
    try:
        return import_module("d3rlpy")
    except ImportError as error:
        raise ImportError(
            f"this needs {error.name}. d3rlpy pins an older Gymnasium, so it is in no extra: pip install --no-deps "
            "d3rlpy, then pip install colorama dataclasses-json gym h5py scikit-learn structlog"
        ) from error


class _AsPolicy:
    def __init__(self, learner: Any) -> None:
        self._learner = learner

    def predict(self, observations: Array, **_: Any) -> tuple[Array, None]:
        return self._learner.predict(observations.astype(np.float32)), None

"""One run of the agent on a set-point plant: on the plant itself, or from a log of its incumbent."""

import io
import json
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.episodes import controller_of
from rkhs_pi_agent.experiments.plants.scoring import against_pid, pid_score
from rkhs_pi_agent.experiments.suite.metering import account, metered, warm_up
from rkhs_pi_agent.experiments.tasks import Task
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.record import FIT_RECORD
from rkhs_pi_agent.storage.runs import MODEL
from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plant import Plant

INTERRUPTED = 130

Command = Callable[[list[str]], int]
"""`rkhs-pi`, from its arguments to its exit status."""


def plant_of(task: Task) -> type[Plant]:
    with task.make_env() as env:
        plant = type(env.unwrapped)
    assert issubclass(plant, Plant)
    return plant


def on_plant(task: Task, steps: int, settings: dict[str, Any], seed: int, *, safe: bool) -> dict[str, Any]:
    """The agent is told which entries are set points; if `safe`, the limits and the incumbent too."""
    warm_up(task, settings)
    plant = plant_of(task)
    env = _Watched(bare := plant())
    told: dict[str, Any] = {"track": bare.track}
    if safe:
        told |= {"limits": bare.limits(), "baseline": PID(plant, plant.incumbent)}
    agent, meters = metered(lambda: RKHSPI(env=env, seed=seed, **told | settings).learn(steps))
    figures = against_pid(plant, partial(controller_of, agent)) | {
        "learning_excess": max(0.0, *env.excesses),
        "learning_mae": float(np.mean(env.errors)) / pid_score(plant, plant.incumbent)["mae"],
    }
    run = {"task": task.name, "seed": seed, "steps": steps, "settings": settings, "figures": figures}
    return run | meters | account(agent)


def from_log(task: Task, steps: int, settings: dict[str, Any], seed: int, *, command: Command) -> dict[str, Any]:
    """Through `rkhs-pi fit`, as a user would. Its warnings count as findings."""
    if settings:
        raise ValueError("`rkhs-pi fit` takes no settings of the agent: leave out --set")
    warm_up(task, settings)
    plant, errors = plant_of(task), io.StringIO()
    with TemporaryDirectory() as directory:
        log, out = Path(directory, "log.csv"), Path(directory, "run")
        options = write_historian(log, plant, steps, seed)
        with redirect_stdout(io.StringIO()), redirect_stderr(errors):
            status, meters = metered(lambda: command(["fit", str(log), *options, "--out", str(out)]))
        if status == INTERRUPTED:
            raise KeyboardInterrupt
        if status:
            raise ValueError(f"fit refused the log of {task.name}, seed {seed}: {errors.getvalue()}")
        agent, record = RKHSPI.load(out / MODEL), json.loads((out / FIT_RECORD).read_bytes())
    figures = against_pid(plant, partial(controller_of, agent))
    run = {"task": task.name, "seed": seed, "steps": steps, "figures": figures, "findings": record["warnings"]}
    return account(agent) | run | meters


def write_historian(path: Path, plant: type[Plant], steps: int, seed: int) -> list[str]:
    """One run of the incumbent, with no reset, added noise or reward. Returns the options that `fit` needs for it."""
    env, pid, rows = plant(steps=None), PID(plant, plant.incumbent), []
    observation = env.reset(seed=seed)[0]
    for step in range(steps):
        action = pid(observation)
        rows.append([step * plant.dt, *observation, *action])
        observation = env.step(action)[0]
    counts = {"PV": len(plant.noise), "SP": env.loops, "OP": env.loops}
    values, targets, outputs = ([f"{tag}{index}" for index in range(count)] for tag, count in counts.items())
    np.savetxt(path, rows, fmt="%.7g", delimiter=",", header=",".join(["t", *values, *targets, *outputs]), comments="")
    return [
        *("--time", "t", "--observations", *values, *targets, "--actions", *outputs),
        *("--action-bounds", *(str(bound) for pair in zip(plant.low, plant.high, strict=True) for bound in pair)),
        *("--target", *map("=".join, zip(values, targets, strict=False))),
    ]


class _Watched(gym.Wrapper[Array, Array, Array, Array]):
    """Notes each step's true error, and its excess over the limit."""

    def __init__(self, env: Plant) -> None:
        super().__init__(env)
        self.errors: list[float] = []
        self.excesses: list[float] = []

    def step(self, action: Array) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        outcome = self.env.step(action)
        self.errors.append(np.abs(outcome[-1]["error"]).mean())
        self.excesses.append(outcome[-1]["excess"])
        return outcome

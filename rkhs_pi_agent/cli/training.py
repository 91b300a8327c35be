"""Training one run, with checkpoints and a learning curve."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from tqdm.auto import tqdm

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli.control_options import as_keywords
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.episodes import mean_return
from rkhs_pi_agent.storage.runs import MODEL, Run, holds_run, installed_versions, sole_writer

CURVE_EPISODES = 10
LONG_EPISODE = 2_000  # an episode longer than this does not hold up a checkpoint


class _Finite(gym.Wrapper[Any, Any, Any, Any]):
    """Gives the baselines the checks that the agent makes for itself."""

    def step(self, action: Any) -> Any:
        observation, reward, *_ = outcome = self.env.step(action)
        flat = np.asarray(gym.spaces.flatten(self.observation_space, observation))
        if flat.size != gym.spaces.flatdim(self.observation_space):
            raise ValueError("the environment returned an observation of the wrong shape: make it match its space")
        if not (np.isfinite(flat).all() and np.isfinite(float(reward))):
            raise ValueError("the environment returned a NaN or infinite observation or reward: make them finite")
        return outcome


class _Progress:
    """The callback. It checkpoints between episodes, where a run can resume exactly, and off the CPU clock."""

    def __init__(self, run: Run, directory: Path, model: Any, checkpoints: int, bar: Any) -> None:
        self._run, self._directory, self._model, self._bar = run, directory, model, bar
        self._interval = run.steps / checkpoints
        self._since = time.process_time()
        self.stopping = False

    def __call__(self, locals_: dict[str, Any], _: Any) -> bool:
        steps, run = self._model.num_timesteps, self._run
        self._bar.update(min(steps, run.steps) - self._bar.n)
        at_boundary = locals_["dones"][0] or run.algo != algorithms.AGENT
        if at_boundary and self.stopping:
            raise KeyboardInterrupt
        due = at_boundary and run.steps_done // self._interval < steps // self._interval
        endless = steps - run.steps_done >= max(2 * self._interval, LONG_EPISODE)
        if (due or endless) and steps < run.steps:
            self.checkpoint()
        return steps <= run.steps  # PPO would otherwise finish its rollout

    def checkpoint(self, score: bool = True) -> None:
        run = self._run
        run.cpu_seconds += time.process_time() - self._since
        run.steps_done = min(self._model.num_timesteps, run.steps)
        if not holds_run(self._directory):
            run.write(self._directory)  # so that a model is never there without its record
        self._model.save(self._directory / MODEL)
        run.write(self._directory)
        if score:
            value = mean_return(self._model, run.make_env, CURVE_EPISODES)
            run.curve.append({"steps": run.steps_done, "cpu_seconds": run.cpu_seconds, "mean_return": value})
            run.write(self._directory)
            self._bar.set_postfix_str(f"return {value:.4g}")
        self._since = time.process_time()


def train(
    run: Run, directory: Path, *, checkpoints: int, resume: bool = False, progress_bar: bool = True, n_threads: int = 1
) -> Any:
    """Train until `run.steps`, and return the model. Whatever stops it, what it has gathered is saved."""
    with sole_writer(directory):
        return _train(run, directory, checkpoints, resume, progress_bar, n_threads)


def _train(run: Run, directory: Path, checkpoints: int, resume: bool, progress_bar: bool, n_threads: int) -> Any:
    if holds_run(directory) and not resume:
        raise ValueError(f"{str(directory)!r} already holds a run: choose another --out, or add --resume")
    if resume and run.algo != algorithms.AGENT:
        raise ValueError(
            f"only {algorithms.AGENT} can resume, as a baseline's buffer is not saved: choose another --out"
        )
    with run.make_env() as env:
        settings = as_keywords(run.settings, env) | ({"n_threads": n_threads} if n_threads > 1 else {})
        if resume and (directory / MODEL).exists():
            model = RKHSPI.load(
                directory / MODEL, env, baseline=settings.get("baseline"), n_threads=settings.get("n_threads", 1)
            )
        else:
            checked = env if run.algo == algorithms.AGENT else _Finite(env)
            model = algorithms.create(run.algo, checked, run.seed, settings)
        if model.num_timesteps > run.steps:
            raise ValueError(f"the run has already taken {model.num_timesteps:,} steps: raise --steps")
        run.versions, run.steps_done = installed_versions(), model.num_timesteps
        run.curve = [point for point in run.curve if point["steps"] < run.steps]
        with tqdm(desc=run.algo, total=run.steps, initial=run.steps_done, unit="step", disable=not progress_bar) as bar:
            progress = _Progress(run, directory, model, checkpoints, bar)
            try:
                with _patient_interrupt(progress):
                    model.learn(run.steps - run.steps_done, callback=progress, reset_num_timesteps=not resume)
            except BaseException:
                if model.num_timesteps > run.steps_done:
                    progress.checkpoint(score=False)
                raise
            progress.checkpoint()
    return model


@contextmanager
def _patient_interrupt(progress: _Progress) -> Iterator[None]:
    """The first Ctrl-C lets the episode finish; the second stops at once, as do SIGTERM and SIGHUP."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, _: Any) -> None:
        if progress.stopping or number != signal.SIGINT:
            raise KeyboardInterrupt
        progress.stopping = True
        tqdm.write("Stopping when this episode ends; press Ctrl-C again to stop now.")

    # Windows has no SIGHUP, and under nohup it must stay ignored.
    fatal = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [signal.SIGINT, *(number for number in fatal if signal.getsignal(number) == signal.SIG_DFL)]
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

"""The CPU time that the agent and its baselines take to reach a normalised score."""

import warnings
from dataclasses import dataclass
from time import process_time
from typing import Any

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.diagnosis.findings import DiagnosisWarning
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.baselines.droq import create_droq
from rkhs_pi_agent.experiments.baselines.rltools_sac import MAX_STEPS, RltoolsSac
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.suite.metering import warm_up
from rkhs_pi_agent.experiments.suite.runner import Variant
from rkhs_pi_agent.experiments.suite.scoring import score_of, scored_episodes
from rkhs_pi_agent.experiments.tasks import Task

TARGET = 0.8
MAX_CPU_SECONDS = 900.0
BUDGET_SCALES = (0.125, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0)  # the agent's ladder
SCORING_GROWTH, MIN_SCORING_SECONDS = 0.1, 1.0  # a baseline is scored whenever its CPU time has grown by both
RLTOOLS_SCORING_SECONDS = 0.1  # in place of that second, which is all that it needs on a small task
WARM_UP_UPDATES = 2  # JAX compiles during these, so they are off the clock


@dataclass(frozen=True)
class Point:
    steps: int
    cpu_seconds: float
    score: float

    def reaches_target(self, task: Task) -> bool:
        return task.normalise(self.score) >= TARGET


def agent_ladder(task: Task, seed: int) -> list[Point]:
    """A new agent for each budget, until one reaches the target. A point's CPU time is that of its own run."""
    warm_up(task, {})
    points: list[Point] = []
    for scale in BUDGET_SCALES:
        points.append(_train_agent(task, Variant(budget_scale=scale).steps(task), seed))
        if points[-1].reaches_target(task) or points[-1].cpu_seconds >= MAX_CPU_SECONDS:
            break
    return points


def _train_agent(task: Task, steps: int, seed: int) -> Point:
    with task.make_env() as env, warnings.catch_warnings(action="ignore", category=DiagnosisWarning):
        agent, seconds = timed(lambda: RKHSPI(env=env, seed=seed).learn(steps))
    return Point(steps, seconds, score_of(scored_episodes(agent, task)))


def baseline_curve(task: Task, algorithm: str, seed: int, max_seconds: float) -> list[Point]:
    """One run, scored as it trains, until it reaches the target or has used `max_seconds`."""
    with task.make_env() as env:
        model = create_droq(env, seed) if algorithm == "droq" else algorithms.create(algorithm, env, seed, {}).model
        curve = ScoredCurve(task, model, max_seconds)
        model.learn(10**9, callback=curve)
    return curve.points


def rltools_curve(task: Task, seed: int, max_seconds: float) -> list[Point]:
    model = RltoolsSac(task, seed)
    curve = ScoredCurve(task, model, max_seconds, RLTOOLS_SCORING_SECONDS)
    model.learn(MAX_STEPS, curve)
    return curve.points


class ScoredCurve:
    """A baseline's callback. Scoring is off the clock, and begins with the updates."""

    def __init__(self, task: Task, model: Any, max_seconds: float, min_gap: float = MIN_SCORING_SECONDS) -> None:
        self._task, self._model, self._max_seconds, self._min_gap = task, model, max_seconds, min_gap
        self.points: list[Point] = []
        self._seconds, self._due, self._since = 0.0, 0.0, process_time()

    def __call__(self, *_: Any) -> bool:
        updates = self._model.num_timesteps - self._model.learning_starts - 1
        if not 0 < updates <= WARM_UP_UPDATES:
            self._seconds += process_time() - self._since
        go_on = self._seconds < self._max_seconds
        if not go_on or (updates > WARM_UP_UPDATES and self._seconds >= self._due):
            score = score_of(scored_episodes(self._model, self._task))
            self.points.append(Point(self._model.num_timesteps, self._seconds, score))
            self._due = self._seconds + max(SCORING_GROWTH * self._seconds, self._min_gap)
            go_on = go_on and not self.points[-1].reaches_target(self._task)
        self._since = process_time()
        return go_on

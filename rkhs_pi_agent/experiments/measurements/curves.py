"""Learning curves: each algorithm on each task, scored as it trains."""

import json
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from hashlib import sha256
from pathlib import Path
from time import process_time
from typing import Any
from urllib.parse import quote

from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.measurements.scoring import Scorer, scorer_for
from rkhs_pi_agent.experiments.measuring import Measurement, measure, timed
from rkhs_pi_agent.experiments.tasks import Task, benchmark_task

ROUND_NUMBERS = [mantissa * 10**power for power in range(1, 8) for mantissa in (10, 15, 20, 30, 40, 50, 70)]
FIRST_SHARE = 0.05  # of the budget: where the first score is taken


def run_benchmark(
    env_ids: Sequence[str], names: Sequence[str], seeds: int, cap: int | None, jobs: int, directory: Path
) -> None:
    """Save a curve for each environment, algorithm and seed. Baselines get `cap` steps, and the agent no more."""
    runs: dict[str, Measurement] = {}
    for task in map(benchmark_task, env_ids):
        for name in names:
            steps = cap or task.steps
            steps = min(steps, task.steps) if name == algorithms.AGENT else steps
            if name != "sac-her" or _has_goals(task):
                settings = algorithms.tuned_settings(name, task.env_id, steps)
                entry = task.env_id, name, settings, steps
                runs[folder_of(*entry)] = partial(learning_curve, *entry)
    if not runs:
        raise ValueError("sac-her needs a goal-conditioned environment, such as ArmReachGoal-v0: or use sac")
    measure(runs, range(seeds), jobs, directory)


def _has_goals(task: Task) -> bool:
    with closing(scorer_for(task.env_id).make_env("sac-her")) as env:
        return env.has_wrapper_attr("compute_reward")


def folder_of(env_id: str, algorithm: str, settings: dict[str, Any], steps: int) -> str:
    """Where such runs are saved. Other settings get another folder, and so are run anew."""
    digest = sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:8]
    return f"{quote(env_id, safe='')}/{algorithm}-{steps}-{digest}"


def learning_curve(
    env_id: str, algorithm: str, settings: dict[str, Any], steps: int, seed: int, *, tuning: bool = False
) -> dict[str, Any]:
    """Train for `steps`, or until the task is solved and its budget spent. A run for `tuning` never stops early."""
    scorer = scorer_for(env_id)
    enough = steps if tuning else scorer.task.steps
    with scorer.make_env(algorithm) as env:
        curve = _Curve(
            scorer, algorithms.create(algorithm, env, seed, settings), steps, enough, lag=int(algorithm == "ppo")
        )
        curve.model.learn(steps, callback=curve)
        if curve.due:
            curve.record()
    entry = {"env": env_id, "algo": algorithm, "seed": seed, "steps": steps, "settings": settings}
    return entry | {"tuning": tuning, "curve": curve.points}


class _Curve:
    """The callback. Scoring is off the CPU clock; the solve that the agent needs before it is on, for that point.

    A solved task ends after `enough` steps. Scores wait for `lag` steps, since PPO calls back before it updates.
    """

    def __init__(self, scorer: Scorer, model: Any, steps: int, enough: int, lag: int) -> None:
        self.model, self._scorer, self._enough, self._lag = model, scorer, enough, lag
        marks = {*ROUND_NUMBERS, scorer.task.steps}
        self.due = [*sorted(mark for mark in marks if FIRST_SHARE * scorer.task.steps <= mark < steps), steps]
        self.points: list[dict[str, Any]] = []
        self._seconds, self._since = 0.0, process_time()

    def __call__(self, *_: Any) -> bool:
        # The last point waits until learn() has returned, so that it has the last update or solve.
        if len(self.due) > 1 and self.model.num_timesteps >= self.due[0] + self._lag:
            self.record()
        return bool(self.due) and self.model.num_timesteps <= self.due[-1]

    def record(self) -> None:
        self._seconds += process_time() - self._since
        solving = timed(lambda: getattr(self.model, "temperature", None))[1]
        steps, score = self.due.pop(0), self._scorer.score(self.model)
        solved = bool(self._scorer.is_solved(score))
        self.points.append({"steps": steps, "cpu_seconds": self._seconds + solving, "score": score, "solved": solved})
        if steps >= self._enough and any(point["solved"] for point in self.points):
            self.due = []
        self._since = process_time()

"""Running, storing and comparing the CPU times to a score."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, dataclass, replace
from functools import partial
from math import inf
from pathlib import Path
from statistics import median
from typing import Any

from rkhs_pi_agent.experiments.measurements.resources import SacRate
from rkhs_pi_agent.experiments.measuring import measure
from rkhs_pi_agent.experiments.suite.cpu_to_score import (
    MAX_CPU_SECONDS,
    TARGET,
    Point,
    agent_ladder,
    baseline_curve,
    rltools_curve,
)
from rkhs_pi_agent.experiments.tables import format_csv, format_table
from rkhs_pi_agent.experiments.tasks import Task
from rkhs_pi_agent.storage.runs import write_text

BASELINE_SEED = 0
COLUMNS = ("task", "algo", "seed", "steps", "cpu_seconds", "score", "outcome")
REACHED, CAPPED, OVERTAKEN = "reached", "capped", "slower than the other baseline"


@dataclass(frozen=True)
class BaselineRun:
    points: list[Point]
    outcome: str

    @property
    def cpu_seconds(self) -> float:
        """To the target if it was reached, and otherwise a lower bound on that."""
        return self.points[-1].cpu_seconds


Baselines = dict[str, dict[str, BaselineRun]]
"""By task, then by algorithm."""


def read_baselines(path: Path) -> Baselines:
    runs: Baselines = {}
    try:
        for row in csv.DictReader(io.StringIO(path.read_text(encoding="utf-8"))) if path.exists() else ():
            run = runs.setdefault(row["task"], {}).setdefault(row["algo"], BaselineRun([], row["outcome"]))
            run.points.append(Point(int(row["steps"]), float(row["cpu_seconds"]), float(row["score"])))
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise ValueError(f"cannot read {str(path)!r} ({error!r}): it needs the columns {', '.join(COLUMNS)}") from error
    return runs


def run_baselines(tasks: Sequence[Task], names: Sequence[str], path: Path, cap: float = MAX_CPU_SECONDS) -> None:
    """Add the runs that the table lacks, one after another. None goes on past the time that another needed."""
    runs = read_baselines(path)
    for task in tasks:
        done = runs.setdefault(task.name, {})
        for name in (name for name in names if name not in done):
            limit = min([cap, *(run.cpu_seconds for run in done.values() if run.outcome == REACHED)])
            points = baseline_curve(task, name, BASELINE_SEED, limit)
            failure = CAPPED if limit == cap else OVERTAKEN
            done[name] = BaselineRun(points, REACHED if points[-1].reaches_target(task) else failure)
            _write_baselines(runs, path)


def _write_baselines(runs: Baselines, path: Path) -> None:
    rows = (
        (task, name, BASELINE_SEED, *astuple(point), run.outcome)
        for task, by_name in runs.items()
        for name, run in by_name.items()
        for point in run.points
    )
    write_text(path, format_csv(COLUMNS, rows))


def retimed(task: Task, runs: dict[str, BaselineRun]) -> dict[str, BaselineRun]:
    """With SAC's steps at this machine's rate, since its stored run may be from a slower one."""
    if "sac" not in runs:
        return runs
    with task.make_env() as env:
        rate = SacRate(env, BASELINE_SEED)
        for _ in range(3):
            rate.time_stretch()
    points = [replace(point, cpu_seconds=rate.cpu_seconds(point.steps)) for point in runs["sac"].points]
    return runs | {"sac": replace(runs["sac"], points=points)}


def run_rltools(task: Task, seeds: Iterable[int], cap: float) -> BaselineRun:
    """The median of its runs. They are quick, and compiled for this machine, so they are not stored."""
    curves = [rltools_curve(task, seed, cap) for seed in seeds]
    runs = [BaselineRun(points, REACHED if points[-1].reaches_target(task) else CAPPED) for points in curves]
    return sorted(runs, key=lambda run: (run.outcome != REACHED, run.cpu_seconds))[len(runs) // 2]


def run_ladders(tasks: Sequence[Task], seeds: Iterable[int], jobs: int, directory: Path) -> dict[str, list[Point]]:
    """For each task, the last point of each seed's ladder."""
    results = measure({task.name: partial(_ladder, task) for task in tasks}, seeds, jobs, directory)
    return {name: [Point(**result["points"][-1]) for result in by_seed] for name, by_seed in results.items()}


def _ladder(task: Task, seed: int) -> dict[str, Any]:
    return {"task": task.name, "seed": seed, "points": list(map(asdict, agent_ladder(task, seed)))}


def comparison(tasks: Sequence[Task], ladders: dict[str, list[Point]], baselines: Baselines) -> str:
    names = list(dict.fromkeys(name for task in tasks for name in baselines.get(task.name, {})))
    rows, ratios = [], []
    for task in tasks:
        runs, ends = baselines.get(task.name, {}), ladders.get(task.name, [])
        times = [point.cpu_seconds if point.reaches_target(task) else inf for point in ends]
        row = [task.name, *(_baseline_cell(runs[name]) if name in runs else "" for name in names)]
        row += [_seconds(median(times)) if times else "", ", ".join(map(_seconds, times)), ""]
        if runs and times:
            best = min(runs.values(), key=lambda run: run.cpu_seconds)
            ratios.append((best.cpu_seconds / median(times), best.outcome != REACHED))
            row[-1] = _ratio(*ratios[-1])
        rows.append(row)
    lines = [
        f"CPU seconds to a normalised score of {TARGET}, without scoring or compilation.",
        format_table(["task", *names, "agent", "its seeds", "best baseline / agent"], rows),
    ]
    if ratios:
        middle = median(ratio for ratio, _ in ratios)
        lines.append(f"Median ratio: {_ratio(middle, any(bound for _, bound in ratios))}")
    return "\n".join(lines)


def _baseline_cell(run: BaselineRun) -> str:
    return f"{'' if run.outcome == REACHED else '> '}{run.cpu_seconds:.1f}"


def _seconds(value: float) -> str:
    return f"{value:.1f}" if value < inf else "not reached"


def _ratio(value: float, is_lower_bound: bool) -> str:
    return f"{'≥ ' if is_lower_bound and value else ''}{value:.1f}"

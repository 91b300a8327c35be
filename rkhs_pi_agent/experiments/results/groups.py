"""Sections for the groups of `rkhs-pi suite`: tasks that are scored by their return, and set-point plants."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rkhs_pi_agent.experiments.results.cells import NOT_MEASURED, Row, Target, account, number, table
from rkhs_pi_agent.experiments.results.section import Section, headline
from rkhs_pi_agent.experiments.results.series import Runs, Series
from rkhs_pi_agent.experiments.suite.report import draw_curves, finding_rates
from rkhs_pi_agent.experiments.suite.runner import Results, Variant
from rkhs_pi_agent.experiments.tasks import Task, select

PLANT_FIGURES = {
    "mae": "Error",
    "offset": "Offset",
    "load_mae": "Error after a load",
    "load_offset": "Offset after a load",
    "tv": "Moves, %",
    "excess": "Excess",
    "learning_mae": "Error while learning",
    "learning_excess": "Excess while learning",
}


@dataclass(frozen=True, kw_only=True)
class Group(Section):
    group: str
    tasks: Sequence[str] = ()  # by default, all of the group's
    budget_scale: float = 1.0
    headline: str = ""
    perfect_sensors: bool = False
    settings: dict[str, Any] = field(default_factory=dict)  # the agent's, for an ablation

    def series(self) -> dict[str, Series]:
        run, scale = self.setup.groups[self.group][0], self.budget_scale * self.setup.budget_scale
        variant = Variant(self.settings, scale, perfect_sensors=self.perfect_sensors)
        folder, seeds = self.setup.out / self.group / variant.folder, self.setup.seeds(self.seeds)
        return {
            task.name: Series(
                partial(run, variant.sensed(task), variant.steps(task), self.settings), folder / task.name, seeds
            )
            for task in self._tasks()
        }

    def _tasks(self) -> list[Task]:
        return select(self.tasks, self.setup.groups[self.group][1])

    def _results(self) -> Results:
        return dict(zip(self._tasks(), self.saved().values(), strict=True))

    def _measured(self) -> Results:
        return {task: runs for task, runs in self._results().items() if runs}


@dataclass(frozen=True, kw_only=True)
class Returns(Group):
    mean: Target = field(default_factory=Target)
    each: Target = field(default_factory=Target)
    curves: bool = False

    def figures(self) -> str:
        results, measured = self._results(), self._measured()
        median, worst = self._means()
        over = "the tasks" if measured == results else f"the {len(measured)} measured tasks of {len(results)}"
        summary = f"Over {over}, the mean of the medians is **{median:.2f}**{self.mean.beside(median)}"
        if any(len(runs) > 1 for runs in measured.values()):
            summary += f", and that of the worst seeds is {worst:.2f}"
        rows = (self._row(task, runs) for task, runs in results.items())
        return f"{summary}. {finding_rates(measured)}\n\n{table(rows)}"

    def headlines(self) -> list[Row]:
        if not self.headline:
            return []
        median, worst = (f"{mean:.2f}" for mean in self._means())
        return [headline(self.headline, "mean normalised score", median, worst, list(self.saved().values()))]

    def draw(self, images: Path) -> str:
        if not self.curves:
            return ""
        images.mkdir(parents=True, exist_ok=True)
        draw_curves(self._measured(), images / f"{self.name}.png")
        return f"![Returns of the training episodes, exploration included]({images.name}/{self.name}.png)"

    def _means(self) -> tuple[float, float]:
        scores = [[task.normalise(run["score"]) for run in runs] for task, runs in self._measured().items()]
        return float(np.mean(list(map(np.median, scores)))), float(np.mean(list(map(min, scores))))

    def _row(self, task: Task, runs: Runs) -> Row:
        if not runs:
            return {"Task": task.name, "Score": NOT_MEASURED}
        scores = [task.normalise(run["score"]) for run in runs]
        return {
            "Task": task.name,
            "Steps": f"{runs[0]['steps']:,}",
            "Score": _median(runs, "score"),
            "Reference": number(task.reference),
            "Normalised": f"{np.median(scores):.2f}{self.each.mark(scores)}",
            "Target": self.each.bound(),
            "Worst seed": f"{min(scores):.2f}" * (len(runs) > 1),
            "CPU s": _median(runs, "cpu_seconds"),
            "Peak MiB": f"{np.max([run['peak_mib'] for run in runs]):,.0f}",
            **account(runs),
        }


@dataclass(frozen=True, kw_only=True)
class Plants(Group):
    targets: dict[str, Target]  # by the figures to show

    def figures(self) -> str:
        bounds = {PLANT_FIGURES[name]: target.bound() for name, target in self.targets.items()}
        rows = [{"Plant": task.name, **self._cells(runs)} for task, runs in self._results().items()]
        return table([{"Plant": "*target*", **bounds}, *rows])

    def headlines(self) -> list[Row]:
        if not self.headline:
            return []
        errors = [[run["figures"]["mae"] for run in runs] for runs in self._measured().values()]
        median, worst = (_span(list(map(summary, errors))) for summary in (np.median, np.max))
        return [headline(self.headline, "error over a tuned PID's", median, worst, list(self.saved().values()))]

    def _cells(self, runs: Runs) -> Row:
        if not runs:
            return {PLANT_FIGURES["mae"]: NOT_MEASURED}
        spreads = {
            PLANT_FIGURES[name]: target.spread([run["figures"][name] for run in runs])
            for name, target in self.targets.items()
        }
        return spreads | account(runs)


def _median(runs: Runs, name: str) -> str:
    return number(float(np.median([run[name] for run in runs])))


def _span(values: Sequence[float]) -> str:
    return f"{min(values):.2f} to {max(values):.2f}"

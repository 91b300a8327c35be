"""Sections for the CPU time to a score, beside RLtools' SAC or the stored curves of SB3's."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import chain
from math import inf
from statistics import median, median_high
from typing import Any, Literal

from rkhs_pi_agent.experiments.results.cells import NOT_MEASURED, Row, Target, machines_differ, number, table
from rkhs_pi_agent.experiments.results.section import Section
from rkhs_pi_agent.experiments.results.series import Runs, Series
from rkhs_pi_agent.experiments.suite.cpu_comparison import read_baselines
from rkhs_pi_agent.experiments.suite.cpu_to_score import Point, agent_ladder, rltools_curve
from rkhs_pi_agent.experiments.tasks import PENDULUM, SUITE, Task, select

STORED = "cpu_to_score.csv"
RLTOOLS_CAP = 300.0  # CPU seconds


@dataclass(frozen=True, kw_only=True)
class CpuToScore(Section):
    tasks: Sequence[str]
    rival: Literal["rltools", "sac"]
    median_ratio: Target = field(default_factory=Target)
    each: Target = field(default_factory=Target)

    def series(self) -> dict[str, Series]:
        folder, seeds = self.setup.out / "cpu-to-score", self.setup.seeds(self.seeds)
        own = {task.name: Series(partial(_agent_end, task), folder / task.name, seeds) for task in self._tasks()}
        return own | {f"rltools/{task.name}": self._rltools(task) for task in self._tasks() if self.rival == "rltools"}

    def figures(self) -> str:
        saved, rows, ratios = self.saved(), [], []
        for task in self._tasks():
            own = [end.cpu_seconds if end.reaches_target(task) else inf for end in _ends(saved[task.name])]
            rival = self._rival_ends(task)
            row: Row = {
                "Task": task.name,
                "The agent, s": _own_cell(own),
                "Seeds": str(len(own)),
                "The rival, s": NOT_MEASURED,
            }
            if rival:
                stopped, seconds = median_high((not end.reaches_target(task), end.cpu_seconds) for end in rival)
                row |= {"The rival, s": "> " * stopped + number(seconds), "Its seeds": str(len(rival))}
            if rival and own:
                ratios.append(seconds / median(own))
                row["Ratio"] = "≥ " * (stopped and ratios[-1] > 0) + self.each.spread(ratios[-1:])
            rows.append(row | {"Target": self.each.bound()})
        warning = machines_differ(chain(*saved.values())) if self.rival == "rltools" else ""
        return "\n\n".join(filter(None, [self._summary(ratios), warning, table(rows)]))

    def _summary(self, ratios: Sequence[float]) -> str:
        if not ratios:
            return ""
        result = f"**{number(median(ratios))}**{self.median_ratio.beside(median(ratios))}"
        return f"Over {len(ratios)} of the {len(self.tasks)} tasks, the median ratio is {result}."

    def _tasks(self) -> list[Task]:
        return select(self.tasks, (*SUITE, PENDULUM))

    def _rltools(self, task: Task) -> Series:
        folder = self.setup.baselines / "rltools" / task.name
        return Series(partial(_rltools_end, task), folder, range(self.seeds), is_baseline=True)

    def _rival_ends(self, task: Task) -> list[Point]:
        if self.rival == "rltools":
            return _ends(self._rltools(task).saved())
        return read_baselines(self.setup.baselines / STORED)[task.name][self.rival].points[-1:]


def _agent_end(task: Task, seed: int) -> dict[str, Any]:
    return {"end": asdict(agent_ladder(task, seed)[-1])}


def _rltools_end(task: Task, seed: int) -> dict[str, Any]:
    return {"end": asdict(rltools_curve(task, seed, RLTOOLS_CAP)[-1])}


def _ends(runs: Runs) -> list[Point]:
    return [Point(**run["end"]) for run in runs]


def _own_cell(seconds: Sequence[float]) -> str:
    return Target().spread(seconds).replace("inf", "never")

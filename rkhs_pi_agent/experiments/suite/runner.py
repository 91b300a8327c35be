"""Running the suite over tasks and seeds, and where its results are kept."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rkhs_pi_agent.experiments.measuring import measure
from rkhs_pi_agent.experiments.tasks import Task

MIN_STEPS = 100  # a diagnosis needs as many

Results = dict[Task, list[dict[str, Any]]]
"""Each task's runs, one for each seed."""

Run = Callable[[Task, int, dict[str, Any], int], dict[str, Any]]
"""From a task, its steps, the agent's settings and a seed, to what was measured."""


@dataclass(frozen=True)
class Variant:
    """A way to run the suite. Each has a folder of its own, so that none is taken for another."""

    settings: dict[str, Any] = field(default_factory=dict)
    budget_scale: float = 1.0
    beside_sac: bool = False
    perfect_sensors: bool = False

    @property
    def folder(self) -> str:
        parts = [f"{name}={value}" for name, value in sorted(self.settings.items())] or ["default"]
        parts += [f"x{self.budget_scale:g}"] * (self.budget_scale != 1) + ["sac-rate"] * self.beside_sac
        parts += ["perfect-sensors"] * self.perfect_sensors
        return quote(",".join(parts), safe="=,")

    def sensed(self, task: Task) -> Task:
        return replace(task, hardware=None) if self.perfect_sensors else task

    def steps(self, task: Task) -> int:
        return max(round(self.budget_scale * task.steps), MIN_STEPS)


def run_suite(
    run: Run, tasks: Sequence[Task], variant: Variant, seeds: Iterable[int], jobs: int, directory: Path
) -> Results:
    runs = {task.name: partial(run, variant.sensed(task), variant.steps(task), variant.settings) for task in tasks}
    results = measure(runs, seeds, jobs, directory / variant.folder)
    return {task: results[task.name] for task in tasks}

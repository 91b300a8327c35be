"""What every section of the page has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rkhs_pi_agent.experiments.results.cells import Row
from rkhs_pi_agent.experiments.results.series import Runs, Series
from rkhs_pi_agent.experiments.suite.runner import Run
from rkhs_pi_agent.experiments.tasks import Task

Groups = Mapping[str, tuple[Run, Sequence[Task]]]
"""Those of `rkhs-pi suite`, by name."""


@dataclass(frozen=True)
class Setup:
    out: Path  # the agent's results
    baselines: Path  # its rivals', which are kept with the manual
    groups: Groups
    first_seed: int = 0
    budget_scale: float = 1.0

    def seeds(self, count: int) -> range:
        return range(self.first_seed, self.first_seed + count)


@dataclass(frozen=True, kw_only=True)
class Section(ABC):
    setup: Setup
    name: str
    title: str
    method: str
    seeds: int = 3
    alone: bool = False  # it reads the wall clock or the process's memory, so nothing may run beside it
    always_shown: bool = False  # for its baselines, even before the agent is measured

    @abstractmethod
    def series(self) -> dict[str, Series]: ...

    @abstractmethod
    def figures(self) -> str:
        """As Markdown, from what is saved."""

    def headlines(self) -> list[Row]:
        return []

    def draw(self, images: Path) -> str:
        """Writes any picture of the saved results, and gives the Markdown that shows it."""
        return ""

    def saved(self) -> dict[str, Runs]:
        return {name: series.saved() for name, series in self.series().items()}


def headline(problems: str, figure: str, median: str, worst: str, runs: Sequence[Runs]) -> Row:
    """`runs` are those of each task that the figure should cover."""
    counts = sorted({len(each) for each in runs if each})
    measured = sum(map(bool, runs))
    return {
        "Problems": problems + f" (only {measured} measured)" * (measured < len(runs)),
        "Figure": figure,
        "Median": median,
        "Worst seed": worst if counts[-1] > 1 else "",
        "Seeds": " to ".join(map(str, sorted({counts[0], counts[-1]}))),
    }

"""The result of a comparison: figures, words and a plot."""

import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rkhs_pi_agent.comparison.intervals import CONFIDENCE, Interval
from rkhs_pi_agent.comparison.trajectory import Trajectory
from rkhs_pi_agent.data.problem import Problem

Runs = list[list[Trajectory]]
"""Of one controller: for each model, or once for the plant, the episodes."""


class Figure(NamedTuple):
    agent: Interval
    other: Interval
    difference: Interval  # the agent's minus the other's, episode by episode


@dataclass(frozen=True)
class Comparison:
    """`str` gives a table. Each figure is a mean over episodes, from the readings, with a 95% interval.

    Attributes:
        figures: Those that apply, each for the `agent`, the `other` and their `difference`. "return" is the sum of
            the rewards. With `track`, "error" is the mean distance from the set points, and "offset" what is left of
            it in the last quarter of each stay at one. "moves" is the actions' mean change in a step, as a share of
            their range. With `limits`, "excess" is the furthest that an entry went beyond them.
        source: "environment" if both controllers were run, and "model" if they were simulated.
        episodes: How many each controller had.
        steps: Those that were scored in the longest of them.
        caveats: Reasons to doubt a comparison on the model.
    """

    figures: dict[str, Figure]
    source: str
    episodes: int
    steps: int
    caveats: tuple[str, ...]
    _problem: Problem = field(repr=False, compare=False)
    _examples: tuple[Trajectory, Trajectory] = field(repr=False, compare=False)

    @classmethod
    def of(cls, problem: Problem, own: Runs, others: Runs, source: str, caveats: tuple[str, ...] = ()) -> "Comparison":
        scores = [[[each.figures(problem) for each in episodes] for episodes in runs] for runs in (own, others)]
        figures = {}
        for name in scores[0][0][0]:
            agent, other = (np.array([[each.get(name, np.nan) for each in row] for row in rows]) for rows in scores)
            figures[name] = Figure(*map(Interval.of, (agent, other, agent - other)))
        steps = max(len(each.actions) for each in (*own[0], *others[0]))
        return cls(figures, source, len(own[0]), steps, caveats, problem, (own[0][-1], others[0][-1]))

    def better(self, name: str) -> str | None:
        """Which is better at that figure, "agent" or "other"; None if the difference's interval holds zero."""
        difference = self.figures[name].difference
        if not (difference.low > 0 or difference.high < 0):
            return None
        return "agent" if (difference.mean > 0) == (name == "return") else "other"

    def summary(self) -> dict[str, Any]:
        """As plain data, for JSON."""
        figures = {
            name: {part: interval._asdict() for part, interval in figure._asdict().items()}
            for name, figure in self.figures.items()
        }
        return {name: getattr(self, name) for name in ("source", "episodes", "steps", "caveats")} | {"figures": figures}

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the intervals and of one episode under each controller. It is saved to any `path`."""
        from rkhs_pi_agent.comparison.plot import draw

        figure = draw(self._problem, self.figures, self._examples, self._heading())
        if path is not None:
            figure.savefig(path, dpi=110)
        return figure

    def __str__(self) -> str:
        rows = [["", "agent", "other", "difference", "better"]]
        rows += [[name, *map(str, each), self.better(name) or "unclear"] for name, each in self.figures.items()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([self._heading(), *table, *self.caveats])

    def _heading(self) -> str:
        where = "Run on the environment" if self.source == "environment" else "Simulated on models of the buffer"
        return f"{where}: {self.episodes} episodes of up to {self.steps:,} steps, with {CONFIDENCE:.0%} intervals."

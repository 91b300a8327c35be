"""Figures as the page's tables show them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhs_pi_agent.experiments.results.series import Runs
from rkhs_pi_agent.experiments.tables import format_counts, format_table

NOT_MEASURED, MISSED = "not measured", " ✗"

Row = dict[str, str]


@dataclass(frozen=True, kw_only=True)
class Target:
    """What a figure should be. Less is better, unless it has a lower bound or `more_is_better`."""

    at_least: float | None = None
    at_most: float | None = None
    on_every_seed: bool = False  # and not only at the median
    more_is_better: bool = False

    def bound(self) -> str:
        bounds = [f"{sign} {at:g}" for sign, at in (("≥", self.at_least), ("≤", self.at_most)) if at is not None]
        return ", ".join(bounds) + " on every seed" * self.on_every_seed

    def worst(self, values: Sequence[float]) -> float:
        return float(np.min(values) if self.more_is_better or self.at_least is not None else np.max(values))

    def mark(self, values: Sequence[float]) -> str:
        judged = self.worst(values) if self.on_every_seed else np.median(values)
        met = (self.at_least is None or judged >= self.at_least) and (self.at_most is None or judged <= self.at_most)
        return "" if met else MISSED

    def beside(self, value: float) -> str:
        """For prose, after the value."""
        return f" (target {self.bound()}){self.mark([value])}" if self.bound() else ""

    def spread(self, values: Sequence[float]) -> str:
        """The median, with the worst of several seeds in brackets."""
        if not values:
            return NOT_MEASURED
        worst = f" ({number(self.worst(values))})" * (len(values) > 1)
        return f"{number(float(np.median(values)))}{worst}{self.mark(values)}"


def number(value: float) -> str:
    is_whole = abs(value) < 1e9 and (abs(value) >= 99.95 or value == int(value))
    return (f"{value:,.0f}" if is_whole else f"{value:#.3g}").replace("-", "−")


def account(runs: Runs) -> Row:
    """Of the runs that record them, how many had a finding, and which candidates won."""
    findings = [bool(run["findings"]) for run in runs if "findings" in run]
    return {
        "Seeds": str(len(runs)),
        "With a finding": str(sum(findings)) if findings else "",
        "Candidates": format_counts(run["candidate"] for run in runs if run.get("candidate")),
    }


def machines_differ(runs: Iterable[dict[str, Any]]) -> str:
    """A warning for a ratio of the runs' times, if it needs one."""
    mixed = len({run.get("machine") for run in runs}) > 1
    return "**The two sides did not all run on one kind of machine, so these ratios are rough.**" * mixed


def table(rows: Iterable[Row]) -> str:
    """The first of the fullest rows orders the columns. An empty column is left out."""
    rows = list(rows)
    headings = dict.fromkeys(heading for row in sorted(rows, key=len, reverse=True) for heading in row)
    header = [heading for heading in headings if any(row.get(heading) for row in rows)]
    return format_table(header, [[row.get(heading, "") for heading in header] for row in rows], aligned=False)

"""Sections for the measurements of `rkhs-pi score`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rkhs_pi_agent.experiments.measurements.scores import SEEDS, named
from rkhs_pi_agent.experiments.results.cells import NOT_MEASURED, Row, Target, account, number, table
from rkhs_pi_agent.experiments.results.section import Section, headline
from rkhs_pi_agent.experiments.results.series import Runs, Series


@dataclass(frozen=True, kw_only=True)
class Line(Target):
    """One row of a table."""

    label: str
    name: str  # of the measurement
    figure: str = ""  # its key in a result; in a section with columns, the start of each key
    meaning: str = ""
    counted: bool = False  # the figure is true or false, and the target is for the number of seeds on which it is true
    headline: bool = False


@dataclass(frozen=True, kw_only=True)
class Scores(Section):
    rows: Sequence[Line]
    columns: Mapping[str, str] = field(default_factory=dict)  # from a heading to the end of a figure's key
    baselines: Sequence[str] = ()  # the measurements in which the agent has no part

    def series(self) -> dict[str, Series]:
        series = {}
        for name, measurement in named([line.name for line in self.rows]).items():
            count = SEEDS.get(name, self.seeds)
            if name in self.baselines:
                series[name] = Series(measurement, self.setup.baselines / name, range(count), is_baseline=True)
            else:
                series[name] = Series(measurement, self.setup.out / "score" / name, self.setup.seeds(count))
        return series

    def figures(self) -> str:
        saved, rows, previous = self.saved(), [], None
        for line in self.rows:
            runs = saved[line.name]
            row = {"Problem": line.label, **self._cells(line, runs), "Target": line.bound()}
            rows.append(row | (account(runs) if runs and line.name != previous else {}))
            previous = line.name
        return table(rows)

    def headlines(self) -> list[Row]:
        saved, rows = self.saved(), []
        for line in self.rows:
            if line.headline and (values := _values(saved[line.name], line.figure)):
                median, worst = f"{np.median(values):.2f}", f"{line.worst(values):.2f}"
                rows.append(headline(line.label, line.meaning, median, worst, [saved[line.name]]))
        return rows

    def _cells(self, line: Line, runs: Runs) -> Row:
        if not self.columns:
            return {"Figure": line.meaning or line.figure, "Result": _cell(line, runs, line.figure)}
        keys = {heading: line.figure + end for heading, end in self.columns.items()}
        return {
            heading: _cell(line, runs, key) if _values(runs, key) or not runs else "" for heading, key in keys.items()
        }


def _values(runs: Runs, key: str) -> list[float]:
    return [run[key] for run in runs if key in run]


def _cell(line: Line, runs: Runs, key: str) -> str:
    values = _values(runs, key)
    if not line.counted:
        return line.spread(values)
    mark = line.mark([sum(values)]) * (len(runs) == SEEDS.get(line.name))
    return f"{number(sum(values))} of {len(values)}{mark}" if values else NOT_MEASURED

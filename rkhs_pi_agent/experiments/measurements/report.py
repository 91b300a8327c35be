"""The benchmark's table of results, and the summary and plots that are drawn from it."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

from rkhs_pi_agent.experiments.baselines.algorithms import TRAINABLE, tuned_settings
from rkhs_pi_agent.experiments.measurements.scoring import SCORERS, Scorer
from rkhs_pi_agent.experiments.measurements.statistics import interquartile_mean, with_interval
from rkhs_pi_agent.experiments.measuring import read_result
from rkhs_pi_agent.experiments.panels import add_legend, panels
from rkhs_pi_agent.experiments.tables import format_csv, format_table, printable
from rkhs_pi_agent.experiments.tasks import BENCHMARK
from rkhs_pi_agent.storage.runs import write_text

TABLE = "results.csv"


@dataclass(frozen=True)
class Point:
    env: str
    algo: str
    seed: int
    steps: int
    cpu_seconds: float
    score: float
    solved: bool


Curves = dict[int, list[Point]]  # by seed
Results = dict[str, dict[str, Curves]]  # by environment, then algorithm


def tabulate(directory: Path) -> Path:
    """Gather the saved curves into one table: those with today's settings, and of several caps the longest."""
    runs = [run for run in map(read_result, directory.glob("*/*/*.json")) if "algo" in run and not run.get("tuning")]
    runs.sort(key=lambda run: (run["curve"][-1]["steps"], run["steps"]))
    runs = [run for run in runs if run["settings"] == tuned_settings(run["algo"], run["env"], run["steps"])]
    curves = {(run["env"], run["algo"], run["seed"]): run["curve"] for run in runs}
    rows = [astuple(Point(*key, **point)) for key in sorted(curves) for point in curves[key]]
    write_text(directory / TABLE, format_csv([field.name for field in fields(Point)], rows))
    return directory / TABLE


def report(table: Path, directory: Path) -> str:
    """Draw the curves of `table` into `directory`, and sum them up."""
    results = read_curves(table)
    directory.mkdir(parents=True, exist_ok=True)
    with rc_context({"text.parse_math": False}):
        _draw(results, "steps", "steps").savefig(directory / "curves_by_steps.png", dpi=100)
        if timed := all(np.isfinite(point.cpu_seconds) for point in _points(results)):
            _draw(results, "cpu_seconds", "CPU seconds").savefig(directory / "curves_by_cpu.png", dpi=100)
    header = ["env", "algo", "seeds", "at steps", "score: IQM (95%)", "CPU s", "steps to solve: median"]
    rows = [[env, algo, *_summary(env, curves)] for env in results for algo, curves in results[env].items()]
    few = any(len(curves) <= 3 for by_algorithm in results.values() for curves in by_algorithm.values())
    caveat = "With three seeds or fewer, an interval is only their range.\n" * few
    written = "curves_by_steps.png" + " and curves_by_cpu.png" * timed
    return f"{format_table(header, rows)}\n{caveat}Wrote {written} in {directory}"


def _points(results: Results) -> list[Point]:
    groups = [curves for by_algorithm in results.values() for curves in by_algorithm.values()]
    return [point for curves in groups for curve in curves.values() for point in curve]


def read_curves(table: Path) -> Results:
    try:
        with table.open(newline="", encoding="utf-8-sig") as file:
            points = [
                Point(env, algo, int(seed), int(steps), float(seconds), float(score), solved.lower() == "true")
                for env, algo, seed, steps, seconds, score, solved in filter(any, list(csv.reader(file))[1:])
            ]
        points.sort(key=lambda point: (TRAINABLE.index(point.algo), point.steps))
    except ValueError as error:
        raise ValueError(f"cannot read {str(table)!r} ({error}): give a {TABLE} as the benchmark wrote it") from error
    if not points:
        raise ValueError(f"{str(table)!r} holds no results: run the benchmark first")
    order = [*BENCHMARK, *sorted({point.env for point in points} - BENCHMARK.keys())]
    results: Results = {env: defaultdict(lambda: defaultdict(list)) for env in order}
    for point in points:
        results[point.env][point.algo][point.seed].append(point)
    return {env: by_algorithm for env, by_algorithm in results.items() if by_algorithm}


def _shared(curves: Curves) -> Iterable[list[Point]]:
    """The seeds' points at each step count that all of them have."""
    by_steps = defaultdict(list)
    for point in (point for curve in curves.values() for point in curve):
        by_steps[point.steps].append(point)
    return [points for _, points in sorted(by_steps.items()) if len(points) == len(curves)]


def _carried_on(curves: Curves) -> Curves:
    """A seed that stopped because it had solved the task keeps its last score while the others go on."""
    marks = sorted({point.steps for curve in curves.values() for point in curve})
    return {
        seed: curve + [replace(curve[-1], steps=mark) for mark in marks if mark > curve[-1].steps]
        if any(point.solved for point in curve)
        else curve
        for seed, curve in curves.items()
    }


def _summary(env: str, curves: Curves) -> list[str]:
    shared = list(_shared(curves)) or [[curve[-1] for curve in curves.values()]]
    budget = BENCHMARK[env].steps if env in BENCHMARK else None
    points = next((points for points in shared if points[0].steps == budget), shared[-1])
    middle, low, high = with_interval(np.array([point.score for point in points]))
    firsts = [next((point.steps for point in curve if point.solved), np.inf) for curve in curves.values()]
    cap = min((curve[-1].steps for curve in curves.values() if not any(each.solved for each in curve)), default=0)
    return [
        str(len(curves)),
        f"{points[0].steps:,}",
        f"{middle:.4g} ({low:.4g} to {high:.4g})" if len(curves) > 1 else f"{middle:.4g}",
        f"{np.median([point.cpu_seconds for point in points]):.1f}",
        f"{np.median(firsts):,.0f}" if np.isfinite(np.median(firsts)) else f"not reached by {cap:,}",
    ]


def _draw(results: Results, column: str, label: str) -> Figure:
    figure, grid = panels(len(results), across=3)
    for axes, (env, by_algorithm) in zip(grid, results.items(), strict=True):
        for algo, curves in by_algorithm.items():
            shared, colour = _shared(_carried_on(curves)), f"C{TRAINABLE.index(algo)}"
            across = [interquartile_mean(np.array([getattr(point, column) for point in each])) for each in shared]
            bands = np.array([with_interval(np.array([point.score for point in each])) for each in shared])
            middle, low, high = bands.reshape(-1, 3).T
            axes.plot(across, middle, ".-", color=colour, label=algo)
            axes.fill_between(across, low, high, color=colour, alpha=0.2, linewidth=0)
        if env in BENCHMARK and (threshold := BENCHMARK[env].threshold) is not None:
            axes.axhline(threshold, color="grey", linestyle="--", label="solved")
        axes.set(title=printable(env), xlabel=label, ylabel=SCORERS.get(env, Scorer).score_name)
        _set_scales(axes, ratios=env in SCORERS)
    add_legend(figure, [*TRAINABLE, "solved"])
    return figure


def _set_scales(axes: Axes, ratios: bool) -> None:
    """Returns get a linear axis, unless they are all negative and span a factor of ten. All else is logarithmic."""
    lowest, highest = axes.dataLim.intervaly
    axes.set_xscale("log")
    if ratios:
        axes.set_yscale("log")
    elif lowest < 10 * highest < 0:
        axes.set_yscale("symlog", linthresh=-highest / 10, subs=range(2, 10))
        axes.set_ylim(1.15 * lowest, highest / 1.15)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() != "linear":
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(_label_threes)


def _label_threes(value: float, _position: float) -> str:
    return Formatter.fix_minus(f"{value:,g}") if f"{abs(value):e}"[0] == "3" else ""

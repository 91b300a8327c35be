"""Predicted against logged trajectories, and the fitted controller against the logged one."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from rkhs_pi_agent.offline.report import FitReport, Loops
from rkhs_pi_agent.storage.atomic import replacing

MAX_ENTRIES = 12
PLAIN_TEXT: Any = {"text.parse_math": False, "axes.formatter.use_mathtext": False}


def draw_predictions(report: FitReport, path: Path) -> None:
    """A row for each entry, or for the worst predicted of many. The columns are the best, median and worst stretch."""
    scale = np.where(report.no_change_errors > 0, report.no_change_errors, np.inf)
    entries = np.sort(np.argsort(-report.errors / scale)[:MAX_ENTRIES])
    longest = max(len(each.logged) for each in report.predictions)
    ranked = sorted(
        (each for each in report.predictions if len(each.logged) > longest / 2),
        key=lambda each: np.mean((each.errors / scale) ** 2),
    )
    shown = {"best": ranked[0], "median": ranked[len(ranked) // 2], "worst": ranked[-1]}
    with rc_context(PLAIN_TEXT):
        figure = Figure(figsize=(10, 1.2 + 1.4 * len(entries)), layout="constrained")
        grid = figure.subplots(len(entries), len(shown), sharex="col", sharey="row", squeeze=False)
        for column, (title, prediction) in zip(grid.T, shown.items(), strict=True):
            for axes, entry in zip(column, entries, strict=True):
                paths = prediction.paths[..., entry]
                band = np.quantile(paths, [0.05, 0.95], axis=1)
                axes.plot(prediction.logged[:, entry], color="black", linewidth=1.2, label="logged")
                axes.plot(prediction.steps, paths.mean(axis=1), "--", color="orangered", label="predicted")
                axes.fill_between(prediction.steps, *band, color="orangered", alpha=0.2, lw=0, label="90% of paths")
            column[0].set_title(f"{title} of {len(ranked)} held-out stretches", fontsize="medium")
            column[-1].set_xlabel("step")
        for axes, entry in zip(grid[:, 0], entries, strict=True):
            axes.set_ylabel(_label(report.names[entry]))
        _save(figure, path)


def draw_responses(loops: Loops, path: Path) -> None:
    """A row for each output and each action, with a line for each model. The first phase, of settling, is left out."""
    outputs, actions = (names[: MAX_ENTRIES // 2] for names in (loops.outputs, loops.actions))
    phase = len(loops.set_points) // 3
    events = {0: "set point changes", phase: "load"} if loops.set_points.size else {phase: "load"}
    shown = np.arange(phase + min(events) - phase // 10, 3 * phase)
    with rc_context(PLAIN_TEXT):
        figure = Figure(figsize=(10, 1.2 + 1.7 * (len(outputs) + len(actions))), layout="constrained")
        rows = figure.subplots(len(outputs) + len(actions), sharex=True)
        for axes, set_points in zip(rows[: len(outputs)], loops.set_points.T, strict=False):
            axes.plot(shown - phase, set_points[shown], ":", color="black", label="set point")
        for label, colour, response in (("logged", "grey", loops.logged), ("fitted", "orangered", loops.fitted)):
            traces = [*response.outputs.T[: len(outputs)], *response.actions.T[: len(actions)]] if response else []
            for axes, trace in zip(rows, traces, strict=False):
                lines = axes.plot(shown - phase, trace[shown], color=colour, linewidth=1, alpha=0.8)
                lines[0].set_label(f"{label} controller, on each of {len(lines)} models")
        for axes, name in zip(rows, [*outputs, *actions], strict=True):
            axes.set_ylabel(_label(name))
        rows[0].secondary_xaxis("top").set_xticks(list(events), list(events.values()))
        rows[-1].set_xlabel("step")
        _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    figure.align_ylabels()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)


def _label(name: str) -> str:
    return fill("".join(letter if letter.isprintable() else " " for letter in name), 16, max_lines=3, placeholder="…")

"""Predicted against logged trajectories."""

from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from rkhs_pi_agent.offline.report import FitReport
from rkhs_pi_agent.storage.atomic import replacing

MAX_ENTRIES = 12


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
    with rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False}):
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
        figure.align_ylabels()
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
        with replacing(path) as file:
            figure.savefig(file, format="png", dpi=110)


def _label(name: str) -> str:
    return fill("".join(letter if letter.isprintable() else " " for letter in name), 16, max_lines=3, placeholder="…")

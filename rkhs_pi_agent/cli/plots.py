"""The pictures of an evaluation."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli.evaluation import Evaluation
from rkhs_pi_agent.comparison.report import Comparison
from rkhs_pi_agent.experiments.slit_plots import LOG_PSI_LABEL, draw_wall, on_slit, shade_log_psi
from rkhs_pi_agent.experiments.tables import printable
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.double_slit import DoubleSlit

MAX_PATHS = 20


def draw_evaluations(evaluations: list[Evaluation], directory: Path) -> list[Path]:
    """Write the pictures that apply, and return their paths."""
    with rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False}):
        figures = {"learning_curves.png": _learning_curves(evaluations)}
        tasks = []
        for evaluation in evaluations:
            with evaluation.run.make_env() as env:
                tasks.append((evaluation, env.unwrapped))
        if slits := [pair for pair in tasks if isinstance(pair[1], DoubleSlit)]:
            figures["slit_trajectories.png"] = _panels(slits, _slit_panel)
        if arms := [pair for pair in tasks if type(pair[1]).__module__.startswith("rkhs_pi_envs.arm")]:
            figures["arm_tip_paths.png"] = _panels(arms, _arm_panel)
        directory.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            figure.savefig(directory / name, dpi=110)
    return [directory / name for name in figures]


def draw_comparisons(comparisons: list[Comparison | None], directory: Path) -> list[Path]:
    """One picture for each run that has a comparison. Those after the first run's are numbered by their place."""
    paths = []
    for place, comparison in enumerate(comparisons, 1):
        if comparison:
            directory.mkdir(parents=True, exist_ok=True)
            paths.append(directory / ("comparison.png" if place == 1 else f"comparison_{place}.png"))
            comparison.plot(paths[-1])
    return paths


def _learning_curves(evaluations: list[Evaluation]) -> Figure:
    ids = list(dict.fromkeys(evaluation.run.env for evaluation in evaluations))
    figure = Figure(figsize=(10, 3.8 * len(ids)), layout="constrained")
    for env_id, row in zip(ids, figure.subplots(len(ids), 2, squeeze=False, sharey="row"), strict=True):
        group = [evaluation for evaluation in evaluations if evaluation.run.env == env_id]
        returns = [point["mean_return"] for evaluation in group for point in evaluation.run.curve]
        as_cost = bool(returns) and max(returns) < 0
        for axes, key, label in zip(row, ("steps", "cpu_seconds"), ("steps", "CPU seconds"), strict=True):
            lines = []
            for evaluation in group:
                curve = evaluation.run.curve
                heights = [abs(point["mean_return"]) if as_cost else point["mean_return"] for point in curve]
                lines += axes.plot([point[key] for point in curve], heights, "o-")
            names = [evaluation.name for evaluation in group]
            if as_cost and len({evaluation.best_cost for evaluation in group}) == 1 and group[0].best_cost:
                lines.append(axes.axhline(group[0].best_cost, color="grey", linestyle="--"))
                names.append("best known")
            axes.set(xlabel=label, title=printable(env_id), yscale="log" if as_cost else "linear")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(_minor_labels(returns if as_cost else []))
        row[0].set_ylabel("cost (lower is better)" if as_cost else "return")
        row[1].legend(lines, names)
    return figure


def _minor_labels(returns: list[float]) -> str:
    """Between powers of ten, only where the curves span too little to show two of those."""
    return "{x:g}" if returns and min(returns) / max(returns) < 10 else ""


def _panels(pairs: list[tuple[Evaluation, Any]], draw: Any) -> Figure:
    columns = min(len(pairs), 3)
    rows = -(-len(pairs) // columns)
    figure = Figure(figsize=(4.6 * columns + 0.8, 4 * rows), layout="constrained")
    for index, (evaluation, task) in enumerate(pairs):
        axes = figure.add_subplot(rows, columns, index + 1)
        draw(axes, evaluation, task)
        axes.set_title(f"{evaluation.name}: cost {-evaluation.summary()['mean_return']:,.1f}")
    return figure


def _slit_panel(axes: Any, evaluation: Evaluation, task: DoubleSlit) -> None:
    reach = 1 + np.abs([*task.slits.flat, *task.start_range, task.target]).max()
    if isinstance(evaluation.model, RKHSPI):
        axes.figure.colorbar(shade_log_psi(axes, on_slit(evaluation.model), reach), label=LOG_PSI_LABEL)
    for episode in evaluation.episodes[:MAX_PATHS]:
        axes.plot(np.array(episode.observations)[:, 0], color="orangered", linewidth=0.8)
    draw_wall(axes, task, reach)


def _arm_panel(axes: Any, evaluation: Evaluation, task: Any) -> None:
    tips: Array = np.array([[info["tip"] for info in episode.infos] for episode in evaluation.episodes[:MAX_PATHS]])
    axes.plot(tips[..., 1].T, tips[..., 2].T, color="lightgrey", linewidth=0.6, zorder=0)
    off_board = 100 * np.abs(tips[..., 0] - task.plane)
    dots = axes.scatter(tips[..., 1], tips[..., 2], c=off_board, s=3, vmin=0, vmax=10)
    axes.figure.colorbar(dots, label="cm off the whiteboard")
    axes.plot(*tips[:, -1, 1:].T, "k.", label="ends")
    firsts = [episode.observations[0] for episode in evaluation.episodes[:MAX_PATHS]]
    targets = np.array([each["desired_goal"] for each in firsts] if isinstance(firsts[0], dict) else [task.target])
    axes.plot(*targets[:, 1:].T, "*", color="orangered", markersize=14, label="target")
    axes.set(xlabel="y (m)", ylabel="z (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend()

"""Figures 1 and 2 of the paper, redrawn from measurements over seeds."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rkhs_pi_agent.experiments import slit_plots
from rkhs_pi_agent.experiments.measurements.scores import summary
from rkhs_pi_agent.experiments.measuring import Measurement, measure
from rkhs_pi_agent.experiments.paper import on_slit, skill
from rkhs_pi_agent.experiments.paper.design import DESIGN
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.task import HORIZON

Results = list[dict[str, Any]]

START_COLOURS = {"A": "tab:red", "B": "tab:blue"}


def redraw(directory: Path, seeds: int, jobs: int, quick: bool) -> str:
    """Measure whatever `directory` lacks, draw both figures there, and return the table of results."""
    samples, trajectories = (5 * HORIZON, 2) if quick else (DESIGN.samples, DESIGN.trajectories)
    measurements: dict[str, Measurement] = {
        "linear-oc": partial(on_slit.optimal_control, samples=samples, variants=not quick),
        "linear-rl": partial(on_slit.reinforcement_learning, samples=samples, variants=not quick),
        "printed": partial(on_slit.as_printed, samples=samples),
        "linear-arm": partial(skill.reaching, steps=trajectories * HORIZON),
        "linear-skill": partial(skill.transfer, trajectories=trajectories),
    }
    directory = directory / "quick" if quick else directory
    results = measure(measurements, range(1 if quick else seeds), jobs, directory)
    given = on_slit.reference_ratios()
    results |= {"references": [given]}
    variational = {start: given[f"variational: cost ratio, {start}"] for start in on_slit.STARTS}
    _figure_one(results["linear-oc"], results["linear-rl"], variational, samples).savefig(directory / "figure1.png")
    _figure_two(results["linear-skill"], trajectories).savefig(directory / "figure2.png")
    return f"{summary(results)}\nWrote figure1.png and figure2.png in {directory}"


def _figure_one(oc: Results, rl: Results, variational: dict[str, float], samples: int) -> Figure:
    figure = Figure(figsize=(12, 8.4), layout="constrained")
    axes = figure.subplot_mosaic("ab;ab;cd;ed")
    truth = on_slit.reference()

    for key, style, label in (("paths", "-", "Ψ̄ RL"), ("Monte Carlo paths", "--", "Monte Carlo")):
        for path, (start, colour) in zip(rl[0][key], START_COLOURS.items(), strict=True):
            axes["a"].plot(path, style, color=colour, label=f"{label}, from {start}")
    slit_plots.draw_wall(axes["a"], truth.env, 4)
    axes["a"].set_title("(a) Mean trajectories, first seed")
    axes["a"].legend(loc="upper right", fontsize="small")

    for shift, (start, colour) in zip((-0.2, 0.2), START_COLOURS.items(), strict=True):
        key = f"cost ratio, {start}"
        groups = [[1.0], _column(rl, f"Monte Carlo: {key}"), [variational[start]], _column(rl, key), _column(oc, key)]
        middles, errors = np.split(np.column_stack([_quartiles(np.array(group)) for group in groups]), [1])
        axes["b"].bar(np.arange(5) + shift, middles[0], 0.4, yerr=errors, color=colour, label=f"from {start}")
    axes["b"].set_xticks(range(5), ["optimal", "Monte Carlo", "variational", "Ψ̄ RL", "Ψ̄ OC"])
    axes["b"].set(
        title="(b) Expected cost: median and quartiles", ylabel="cost / optimum", yscale="log", ylim=(0.5, None)
    )
    axes["b"].legend()

    estimate = np.array(oc[0]["psi"])
    for panel, title, log_psi in (
        ("c", "(c) True log Ψ", truth.log_psi),
        ("e", "log Ψ̄ OC, first seed", lambda x, step: np.interp(x, on_slit.POSITIONS, estimate[step])),
    ):
        shading = slit_plots.shade_log_psi(axes[panel], log_psi, 4)
        axes[panel].set(title=title, ylabel="position")
    axes["e"].set_xlabel("step")
    figure.colorbar(shading, ax=[axes["c"], axes["e"]], label=slit_plots.LOG_PSI_LABEL)

    sizes = samples * np.array(DESIGN.sample_shares)
    for label, results, key in (("basic Ψ̄", rl, "basic curve"), ("Ψ̄ RL", rl, "curve"), ("Ψ̄ OC", oc, "curve")):
        _draw_curve(axes["d"], sizes, _column(results, key), label)
    axes["d"].set(title="(d) Error of Ψ̄₀, none mirrored: median and quartiles", xlabel="transitions")
    axes["d"].legend()
    return figure


def _figure_two(results: Results, trajectories: int) -> Figure:
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    sampled, reaching, error = figure.subplots(1, 3)
    for name, colour, style in (("passive", "tab:red", "--"), ("skill", "tab:blue", "-")):
        tips = np.array(results[0][f"{name} samples"])
        sampled.plot(tips[..., 1].T, tips[..., 0].T, style, color=colour, linewidth=0.6)[0].set_label(name)
    sampled.axhline(DESIGN.arm_target[0], color="black", label="whiteboard")
    sampled.set(title="(a) Sampled tip paths from above, first seed", xlabel="y (m)", ylabel="x (m)")
    sampled.legend()

    for result in results:
        reaching.plot(*np.array(result["skill reach"])[:, 1:].T, color="tab:blue")
        reaching.plot(*result["target"][1:], "ko")
    reaching.set(title="(b) Mean reaches, one target for each seed", xlabel="y (m)", ylabel="z (m)")
    reaching.set_aspect("equal", adjustable="datalim")

    counts = trajectories / DESIGN.trajectories * np.array([0, *DESIGN.trajectory_counts])
    for name in ("kernel Φ", "cost model"):
        _draw_curve(error, counts, _column(results, f"{name} curve"), name)
    error.legend()
    error.set(title="(c) Error of Ψ̄₀: median and quartiles", xlabel="trajectories with the new task's cost")
    return figure


def _draw_curve(axes: Any, sizes: Array, errors: Array, label: str) -> None:
    middle, *bars = _quartiles(errors)
    axes.errorbar(sizes, middle, bars, marker="o", capsize=3, label=label)
    axes.set(yscale="log", ylabel="relative L1 error")


def _column(results: Results, key: str) -> Array:
    return np.array([result[key] for result in results])


def _quartiles(values: Array) -> Array:
    """The median over the first axis, and how far the quartiles lie below and above it."""
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    return np.array([middle, middle - low, high - middle])

"""The suite's tables and its learning curves."""

from pathlib import Path
from typing import Any

import numpy as np

from rkhs_pi_agent.experiments.panels import add_legend, panels
from rkhs_pi_agent.experiments.suite.metering import WARM_UP_STEPS
from rkhs_pi_agent.experiments.suite.runner import Results
from rkhs_pi_agent.experiments.tables import format_counts, format_table
from rkhs_pi_agent.experiments.tasks import Task

Runs = list[dict[str, Any]]


def summary(results: Results, perfect: Results | None = None) -> str:
    """`perfect` has the same runs with perfect sensors, if they were made."""
    rows = [
        _row(task, runs) | (_beside(task, runs, perfect[task]) if perfect else {}) for task, runs in results.items()
    ]
    mean = np.mean([task.normalise(_median(runs, "score")) for task, runs in results.items()])
    worst = np.mean([_worst(task, runs) for task, runs in results.items()])
    warm_up = max(run["warm_up_cpu_seconds"] for runs in results.values() for run in runs)
    return (
        f"{_table(rows)}\n"
        f"Medians over seeds {_seeds(results)}. CPU time and memory leave out a warm-up of {WARM_UP_STEPS} steps in "
        f"each process, for imports and compilation, which took up to {warm_up:.1f} CPU s.\n"
        f"{finding_rates(results)}\n"
        f"Mean of the worst seeds: {worst:.3f}\n"
        f"Mean normalised score: {mean:.3f}"
    )


def plant_summary(results: Results) -> str:
    rows = []
    for task, runs in results.items():
        columns = {name: [run["figures"][name] for run in runs] for name in runs[0]["figures"]}
        cells = {name: f"{np.median(values):.3g} ({np.max(values):.3g})" for name, values in columns.items()}
        rows.append({"task": task.name, "steps": f"{runs[0]['steps']:,}", **cells, **_costs_and_account(runs)})
    return (
        f"{_table(rows)}\n"
        f"Medians over seeds {_seeds(results)}, and the worst in brackets. Errors and offsets are multiples of the "
        "tuned PID's, and any error while learning is a multiple of the incumbent's. tv is the mean move, in % of the "
        "action's range. An excess over the limit is in the plant's units."
    )


def _table(rows: list[dict[str, str]]) -> str:
    return format_table(list(rows[0]), [list(row.values()) for row in rows])


def _seeds(results: Results) -> str:
    return ", ".join(str(run["seed"]) for run in next(iter(results.values())))


def _worst(task: Task, runs: Runs) -> float:
    return min(task.normalise(run["score"]) for run in runs)


def _costs_and_account(runs: Runs) -> dict[str, str]:
    return {
        "CPU s": f"{_median(runs, 'cpu_seconds'):.1f}",
        "peak MiB": f"{_peak(runs):.0f}",
        "findings": f"{sum(bool(run['findings']) for run in runs)} of {len(runs)}",
        "candidate": format_counts(run["candidate"] for run in runs if run.get("candidate")),
    }


def _peak(runs: Runs) -> float:
    return float(np.max([run["peak_mib"] for run in runs]))


def _beside(task: Task, runs: Runs, perfect: Runs) -> dict[str, str]:
    return {
        "perfect sensors": f"{task.normalise(_median(perfect, 'score')):.2f}",
        "CPU / perfect": f"{_median(runs, 'cpu_seconds') / _median(perfect, 'cpu_seconds'):.2f}",
        "perfect MiB": f"{_peak(perfect):.0f}",
    }


def finding_rates(results: Results) -> str:
    runs = [(task.normalise(run["score"]), bool(run["findings"])) for task, each in results.items() for run in each]
    poor, good = [found for score, found in runs if score < 0.5], [found for score, found in runs if score > 0.9]
    return f"Findings on {sum(poor)} of the {len(poor)} runs under 0.5, and on {sum(good)} of the {len(good)} over 0.9."


def _row(task: Task, runs: Runs) -> dict[str, str]:
    score = _median(runs, "score")
    row = {
        "task": task.name,
        "steps": f"{runs[0]['steps']:,}",
        "score": _format_return(score),
        "normalised": f"{task.normalise(score):.2f}",
        "worst seed": f"{_worst(task, runs):.2f}",
        "predict ms": f"{_median(runs, 'predict_ms'):.3f}",
        "predicted": _format_return(_median(runs, "predicted_return")),
        "realised": _format_return(_median(runs, "realised_return")),
        **_costs_and_account(runs),
    }
    if "sac_cpu_seconds" in runs[0]:
        row["SAC CPU / own"] = f"{np.median([run['sac_cpu_seconds'] / run['cpu_seconds'] for run in runs]):.1f}"
        row["SAC predict ms"] = f"{_median(runs, 'sac_predict_ms'):.3f}"
    return row


def _format_return(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def _median(runs: Runs, name: str) -> float:
    return float(np.median([run[name] for run in runs]))


def draw_curves(results: Results, path: Path) -> None:
    figure, grid = panels(len(results), across=4)
    for axes, (task, runs) in zip(grid, results.items(), strict=True):
        for run in runs:
            steps, returns = ([point[key] for point in run["curve"]] for key in ("steps", "return"))
            (line,) = axes.plot(steps, returns, ".-", linewidth=0.8, markersize=3, label=f"seed {run['seed']}")
            axes.plot(run["steps"], np.mean(run["returns"]), "*", color=line.get_color(), markersize=11)
        if not task.meta_world:  # its score is no return
            axes.axhline(task.reference, color="black", linestyle="--", linewidth=0.8, label="reference")
            axes.axhline(task.random, color="grey", linestyle=":", label="random")
        axes.set(title=task.name, xlabel="steps", ylabel="return", xlim=(0, None))
        axes.locator_params(axis="x", nbins=5)
    figure.suptitle("Returns of training episodes; a star is the final policy's")
    add_legend(figure)
    figure.savefig(path, dpi=110)

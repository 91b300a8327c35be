"""A small search over a baseline's settings: changes to its present ones, each tried alone."""

import json
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.measurements.curves import folder_of, learning_curve
from rkhs_pi_agent.experiments.measurements.scoring import scorer_for
from rkhs_pi_agent.experiments.measuring import measure, read_result
from rkhs_pi_agent.experiments.tables import format_csv, format_table
from rkhs_pi_agent.storage.runs import write_text

RECORD = "search.csv"
FIRST_SEED = 100  # the benchmark reports seeds from 0
OFF_POLICY = {
    "learning_rate": (3e-4, 1e-3),
    "gamma": (0.98, 0.99, 1.0),
    "reward_scale": (0.01, 0.1, 1.0),
    "scaling": ("none", "fixed"),
    "n_steps": (1, 5, 20),
    "gradient_steps": (1, 3),
    "tau": (0.005, 0.05),
}
ON_POLICY = {
    "learning_rate": (3e-4, 1e-3),
    "gamma": (0.95, 0.99, 1.0),
    "scaling": ("fixed", "running"),
    "n_epochs": (10, 30),
}
LIBRARY_DEFAULTS = {"gamma": 0.99, "reward_scale": 1.0, "scaling": "none", "gradient_steps": 1, "n_epochs": 10}


def changes_to_try(algorithm: str, settings: dict[str, Any]) -> list[dict[str, Any]]:
    rate = 1e-3 if algorithm in ("td3", "crossq") else 3e-4
    present = LIBRARY_DEFAULTS | {"learning_rate": rate, "n_steps": 1, "tau": 0.005} | settings
    choices: dict[str, Any] = dict(ON_POLICY if algorithm == "ppo" else OFF_POLICY)
    if algorithm == "sac-her":
        del choices["n_steps"]  # its buffer has no n-step returns
    if algorithm == "crossq":
        del choices["tau"]  # it has no target networks
    return [{name: value} for name, values in choices.items() for value in values if value != present[name]]


def search(
    env_id: str, algorithm: str, tries: list[dict[str, Any]], steps: int | None, seeds: int, jobs: int, directory: Path
) -> str:
    """Run the present settings and each of `tries`, or else the usual changes; record them with earlier ones."""
    if algorithm == algorithms.AGENT:
        raise ValueError(f"{algorithm} has one set of defaults for every environment: name a baseline, such as sac")
    scorer = scorer_for(env_id)
    steps = steps or scorer.task.steps
    settings = algorithms.tuned_settings(algorithm, scorer.task.env_id, steps)
    changes = [{}, *(tries or changes_to_try(algorithm, settings))]
    entries = [(scorer.task.env_id, algorithm, settings | change, steps) for change in changes]
    runs = {folder_of(*entry): partial(learning_curve, *entry, tuning=True) for entry in entries}
    results = measure(runs, range(FIRST_SEED, FIRST_SEED + seeds), jobs, directory)
    record(directory)
    rows = [
        [json.dumps(change) if change else "none", *(f"{_late_score(run):.4g}" for run in results[folder_of(*entry)])]
        for change, entry in zip(changes, entries, strict=True)
    ]
    header = ["change", *(f"{scorer.score_name}, seed {FIRST_SEED + index}" for index in range(seeds))]
    return f"{algorithm} up to {steps:,} steps, from {json.dumps(settings)}\n{format_table(header, rows)}"


def record(directory: Path) -> None:
    rows = [
        [run["env"], run["algo"], run["steps"], run["seed"], json.dumps(run["settings"]), _late_score(run)]
        for run in map(read_result, directory.glob("*/*/*.json"))
        if "algo" in run
    ]
    write_text(directory / RECORD, format_csv(["env", "algo", "steps", "seed", "settings", "score"], sorted(rows)))


def _late_score(run: dict[str, Any]) -> float:
    """The median of the last few scores, since a baseline's swing widely from one to the next."""
    return median(point["score"] for point in run["curve"][-3:])

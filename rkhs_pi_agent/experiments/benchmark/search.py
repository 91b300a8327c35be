"""A small search over a rival's settings: one change at a time from its present ones."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from rkhs_pi_agent.experiments import algorithms
from rkhs_pi_agent.experiments.benchmark.contests import contest_for
from rkhs_pi_agent.experiments.benchmark.race import folder_of, race
from rkhs_pi_agent.experiments.measuring import measure
from rkhs_pi_agent.experiments.tables import format_table

FIRST_SEED = 100  # the benchmark reports seeds from 0
OFF_POLICY = {
    "learning_rate": (3e-4, 1e-3),
    "gamma": (0.98, 0.99, 1.0),
    "reward_scale": (0.01, 0.1, 1.0),
    "scaling": ("none", "fixed"),
    "n_steps": (1, 5, 20),
    "gradient_steps": (1, 3),
}
ON_POLICY = {
    "learning_rate": (3e-4, 1e-3),
    "gamma": (0.95, 0.99, 1.0),
    "scaling": ("fixed", "running"),
    "n_epochs": (10, 30),
}
LIBRARY_DEFAULTS = {"gamma": 0.99, "reward_scale": 1.0, "scaling": "none", "gradient_steps": 1, "n_epochs": 10}


def changes_to_try(algorithm: str, settings: dict[str, Any]) -> list[dict[str, Any]]:
    """No change comes first."""
    rate = 1e-3 if algorithm in ("td3", "crossq") else 3e-4
    present = LIBRARY_DEFAULTS | {"learning_rate": rate, "n_steps": 1} | settings
    choices: dict[str, Any] = dict(ON_POLICY if algorithm == "ppo" else OFF_POLICY)
    if algorithm == "sac-her":
        del choices["n_steps"]  # its buffer has no n-step returns
    return [{}, *({name: value} for name, values in choices.items() for value in values if value != present[name])]


def search(env_id: str, algorithm: str, steps: int | None, seeds: int, jobs: int, directory: Path) -> str:
    if algorithm == algorithms.AGENT:
        raise ValueError(f"{algorithm} has one set of defaults for every environment: name a rival, such as sac")
    contest = contest_for(env_id)
    steps = steps or contest.budget
    settings = algorithms.tuned_settings(algorithm, contest.env_id, steps)
    changes = changes_to_try(algorithm, settings)
    entries = [(contest.env_id, algorithm, settings | change, steps) for change in changes]
    races = {folder_of(*entry): partial(race, *entry) for entry in entries}
    results = measure(races, range(FIRST_SEED, FIRST_SEED + seeds), jobs, directory)
    rows = [
        [json.dumps(change) if change else "none", *(f"{run['curve'][-1]['score']:.4g}" for run in runs)]
        for change, runs in zip(changes, results.values(), strict=True)
    ]
    header = ["change", *(f"{contest.score_name}, seed {FIRST_SEED + index}" for index in range(seeds))]
    return f"{algorithm} after {steps:,} steps, from {json.dumps(settings)}\n{format_table(header, rows)}"

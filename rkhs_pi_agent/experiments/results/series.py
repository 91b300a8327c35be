"""A measurement over its seeds: where its results are saved, and running those that are missing."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rkhs_pi_agent.experiments.measuring import Call, Measurement, as_finished, read_result
from rkhs_pi_agent.experiments.results import provenance
from rkhs_pi_agent.storage.runs import write_text

Runs = list[dict[str, Any]]


@dataclass(frozen=True)
class Series:
    measurement: Measurement
    folder: Path
    seeds: range
    is_baseline: bool = False  # it does not depend on the agent's code, so a saved result is never outdated

    def path(self, seed: int) -> Path:
        return self.folder / f"{seed}.json"

    def saved(self) -> Runs:
        return [read_result(path) for path in map(self.path, self.seeds) if path.exists()]

    def lacks(self, seed: int, commit: str | None) -> bool:
        """If a `commit` is given, a result of any other counts as missing."""
        if not self.path(seed).exists():
            return True
        return bool(commit) and not self.is_baseline and read_result(self.path(seed)).get("commit") != commit


def missing(series: Iterable[Series], most_seeds: int | None, commit: str | None) -> dict[Path, Call]:
    """Seed by seed, so that an interruption leaves every task with about as many."""
    runs = [(seed, each) for each in series for seed in each.seeds[:most_seeds] if each.lacks(seed, commit)]
    runs.sort(key=lambda run: run[0])
    return {each.path(seed): partial(each.measurement, seed) for seed, each in runs}


def run_and_save(calls: Mapping[Path, Call], jobs: int, commit: str) -> Iterator[tuple[Path, Exception | None]]:
    """Gives each run as it ends, with what it raised."""
    origin = {"commit": commit, "machine": provenance.machine()}
    for path, outcome in as_finished(calls, jobs):
        if isinstance(outcome, Exception):
            yield path, outcome
        else:
            write_text(path, json.dumps(json.loads(outcome) | origin))
            yield path, None


def origins(series: Iterable[Series], key: str) -> list[str]:
    """The different commits, or machines, behind the agent's saved results."""
    runs = (run for each in series if not each.is_baseline for run in each.saved())
    return sorted({run.get(key, provenance.UNKNOWN) for run in runs})

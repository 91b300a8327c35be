"""Running measurements over seeds, in parallel, with each result saved as it finishes."""

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from time import process_time
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm.auto import tqdm

from rkhs_pi_agent.experiments.runs import write_text

Result = TypeVar("Result")
Measurement = Callable[[int], Mapping[str, Any]]
"""From a seed to named figures. Lists among them are data for plots."""


def measure(
    measurements: Mapping[str, Measurement], seeds: Iterable[int], jobs: int, directory: Path
) -> dict[str, list[dict[str, Any]]]:
    """Each measurement's results, one for each seed. Those already in `directory` are not run again."""
    paths = {(name, seed): directory / name / f"{seed}.json" for seed in seeds for name in measurements}
    missing = [
        delayed(_save)(measurements[name], seed, path) for (name, seed), path in paths.items() if not path.exists()
    ]
    for _ in tqdm(
        Parallel(jobs, return_as="generator_unordered", batch_size=1)(missing),
        total=len(missing),
        disable=None,
    ):
        pass
    results: dict[str, list[dict[str, Any]]] = {name: [] for name in measurements}
    for (name, _), path in paths.items():
        results[name].append(json.loads(path.read_bytes()))
    return results


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """The result, and the CPU seconds that it took."""
    began = process_time()
    return work(), process_time() - began


def _save(measurement: Measurement, seed: int, path: Path) -> None:
    write_text(path, json.dumps(measurement(seed), default=lambda array: array.tolist()))

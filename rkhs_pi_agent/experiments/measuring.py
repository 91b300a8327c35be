"""Running measurements over seeds, in parallel, with each result saved as it finishes."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from tqdm.auto import tqdm

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.storage.runs import write_text

Result = TypeVar("Result")
Measurement = Callable[[int], Mapping[str, Any]]
"""From a seed to named figures. Lists among them are data for plots."""
Call = Callable[[], Mapping[str, Any]]

CONNECT_SECONDS = 10


def measure(
    measurements: Mapping[str, Measurement], seeds: Iterable[int], jobs: int, directory: Path
) -> dict[str, list[dict[str, Any]]]:
    """Each measurement's results, one for each seed. Those already in `directory` are not run again.

    This process does the saving, so workers need not share its disk. One failure does not stop the others.
    """
    paths = {(name, seed): directory / name / f"{seed}.json" for seed in seeds for name in measurements}
    missing = {path: partial(measurements[name], seed) for (name, seed), path in paths.items() if not path.exists()}
    failures = []
    for path, outcome in tqdm(as_finished(missing, jobs), total=len(missing), disable=None):
        if isinstance(outcome, Exception):
            failures.append(outcome)
        else:
            write_text(path, outcome)
    if failures:
        raise failures[0]
    results: dict[str, list[dict[str, Any]]] = {name: [] for name in measurements}
    for (name, _), path in paths.items():
        results[name].append(read_result(path))
    return results


def as_finished(calls: Mapping[Path, Call], jobs: int) -> Iterator[tuple[Path, str | Exception]]:
    """Each call's result as JSON, or what it raised. They start in order, each as soon as a process is free."""
    attempts = [delayed(_attempt)(str(path), call) for path, call in calls.items()]
    for name, outcome in Parallel(jobs, return_as="generator_unordered", batch_size=1, pre_dispatch="all")(attempts):
        yield Path(name), outcome


def read_result(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot read {str(path)!r} ({error}): delete it, and it is measured again") from error


@contextmanager
def on_cluster(address: str) -> Iterator[None]:
    """Within it, `measure` runs on the workers of a Dask scheduler, which reruns what a lost worker held."""
    try:
        client = require("distributed", "cluster").Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address!r}: start one with `dask scheduler`") from error
    with client, parallel_config(backend="dask"):
        if any(threads > 1 for threads in client.nthreads().values()):
            raise ValueError("jobs in one process would share its CPU clock and seeds: use `dask worker --nthreads 1`")
        yield


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """The result, and the CPU seconds that it took."""
    began = process_time()
    return work(), process_time() - began


def _attempt(key: str, call: Call) -> tuple[str, str | Exception]:
    try:
        return key, json.dumps(call(), default=lambda array: array.tolist())
    except Exception as error:
        return key, error

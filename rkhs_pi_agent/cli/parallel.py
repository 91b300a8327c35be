"""The options of the commands that measure over seeds."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rkhs_pi_agent.cli.arguments import whole
from rkhs_pi_agent.experiments.measuring import on_cluster


def add_seed_options(parser: argparse.ArgumentParser, seeds: int | None = 10, out: str = "runs/scores") -> None:
    add = parser.add_argument
    add("--seeds", type=whole(1), default=seeds, metavar="N", help=f"how many (default: {seeds or 'as published'})")
    add(
        "--jobs",
        type=whole(1),
        default=os.cpu_count(),
        metavar="N",
        help="processes (default: one for each core)",
    )
    add(
        "--out",
        type=Path,
        default=Path(out),
        metavar="DIR",
        help=f"results already there are kept (default: {out})",
    )


def add_first_seed_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--first-seed", type=whole(0), default=0, metavar="N", help="tune from 100 up (default: 0)")


def add_dask_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dask", metavar="ADDRESS", help="run on this Dask scheduler's workers, such as tcp://127.0.0.1:8786"
    )


@contextmanager
def workers(options: argparse.Namespace) -> Iterator[int]:
    """The number of jobs to ask joblib for, on the cluster if `--dask` names one."""
    if options.dask:
        with on_cluster(options.dask):
            yield -1
    else:
        yield options.jobs

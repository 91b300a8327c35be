"""`rkhs-pi benchmark`."""

import argparse
from pathlib import Path

from rkhs_pi_agent.cli.arguments import whole
from rkhs_pi_agent.cli.parallel import add_dask_option, add_seed_options, workers
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.measurements.curves import run_benchmark
from rkhs_pi_agent.experiments.measurements.report import report, tabulate

DEFAULT_ENVS = ("DoubleSlit-v0", "ArmReach-v0", "Pendulum-v1")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: rkhs-pi benchmark --envs Pendulum-v1 --algos rkhs-pi sac --steps 5000 --seeds 3"
    add = parser.add_argument
    add("--envs", nargs="+", default=DEFAULT_ENVS, metavar="ID", help=f"(default: {' '.join(DEFAULT_ENVS)})")
    add("--algos", nargs="+", default=algorithms.ALGORITHMS, metavar="NAME", help="(default: all)")
    add("--steps", type=whole(1), help="the most that a run may take (default: the agent's budget for the task)")
    add_dask_option(parser)
    add("--draw", type=Path, metavar="CSV", help="run nothing: sum up and draw this table of results")
    add_seed_options(parser, seeds=3, out="runs/benchmark")


def execute(options: argparse.Namespace) -> None:
    if not options.draw:
        names = list(map(algorithms.canonical, options.algos))
        with workers(options) as jobs:
            run_benchmark([env.strip() for env in options.envs], names, options.seeds, options.steps, jobs, options.out)
    print(report(options.draw or tabulate(options.out), options.out))

"""`rkhs-pi cpu-to-score`."""

import argparse
from pathlib import Path

from rkhs_pi_agent.cli.arguments import positive
from rkhs_pi_agent.cli.parallel import add_dask_option, add_first_seed_option, add_seed_options, workers
from rkhs_pi_agent.experiments.baselines.algorithms import AGENT
from rkhs_pi_agent.experiments.suite import cpu_comparison
from rkhs_pi_agent.experiments.tasks import PENDULUM, SUITE, select
from rkhs_pi_agent.extras import require

DEFAULT_TASKS = ("PandaReach", "InvertedDoublePendulum", "cartpole-swingup", "reacher-easy")
RLTOOLS, RLTOOLS_TASKS = "rltools", ("Pendulum", "cartpole-swingup", "reacher-easy", "HalfCheetah")
BASELINES = ("sac", "droq")
PUBLISHED = Path("docs/benchmark/cpu_to_score.csv")


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    defaults = f"(default: {' '.join(DEFAULT_TASKS)}; with {RLTOOLS}: {' '.join(RLTOOLS_TASKS)})"
    add("--tasks", nargs="+", metavar="NAME", help=defaults)
    add(
        "--algos",
        nargs="*",
        type=str.lower,
        choices=(AGENT, *BASELINES, RLTOOLS),
        default=[AGENT],
        help=f"what to run; with no name, it prints the baselines (default: {AGENT})",
    )
    add(
        "--baselines",
        type=Path,
        default=PUBLISHED,
        metavar="CSV",
        help=f"the baselines' runs; one that is there is never repeated (default: {PUBLISHED})",
    )
    add("--cap", type=positive, default=900, metavar="S", help="CPU seconds for a new baseline run (default: 900)")
    add_seed_options(parser, seeds=3, out="runs/cpu-to-score")
    add_first_seed_option(parser)
    add_dask_option(parser)


def execute(options: argparse.Namespace) -> None:
    with_rltools, names = RLTOOLS in options.algos, [name for name in options.algos if name in BASELINES]
    tasks = select(options.tasks or (RLTOOLS_TASKS if with_rltools else DEFAULT_TASKS), (*SUITE, PENDULUM))
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if with_rltools:
        require("rltools", "rltools")
    elif not names and not options.baselines.exists():
        raise ValueError(
            f"no baselines in {str(options.baselines)!r}: run this in the checkout, name a table with --baselines, "
            f"or measure them with --algos {' '.join(BASELINES)}"
        )
    cpu_comparison.run_baselines(tasks, names, options.baselines, options.cap)
    baselines, ladders = cpu_comparison.read_baselines(options.baselines), {}
    if AGENT in options.algos:
        with workers(options) as jobs:
            ladders = cpu_comparison.run_ladders(tasks, seeds, jobs, options.out)
        baselines = {task.name: cpu_comparison.retimed(task, baselines.get(task.name, {})) for task in tasks}
    for task in tasks if with_rltools else ():
        baselines.setdefault(task.name, {})[RLTOOLS] = cpu_comparison.run_rltools(task, seeds, options.cap)
    print(cpu_comparison.comparison(tasks, ladders, baselines))

"""`rkhs-pi suite`."""

import argparse

from rkhs_pi_agent.cli.arguments import keywords, positive, whole
from rkhs_pi_agent.cli.parallel import add_dask_option, add_seed_options, workers
from rkhs_pi_agent.experiments.suite.tasks import EXTRA, HELD_OUT, SUITE, select
from rkhs_pi_agent.experiments.tables import printable

SUMMARY = "Train the agent on third-party tasks, and score it against published results."


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: rkhs-pi suite --tasks cartpole-balance PandaReach --seeds 1"
    add, names = parser.add_argument, ", ".join(task.name for task in SUITE)
    add("--tasks", nargs="+", action="extend", default=[], metavar="NAME", help=f"(default: all of {names})")
    add("--held-out", action="store_true", help="run the held-out tasks instead")
    add_seed_options(parser, seeds=3, out="runs/suite")
    add("--first-seed", type=whole(0), default=0, metavar="N", help="tune from 100 up (default: 0)")
    add("--set", nargs="+", action="extend", metavar="NAME=VALUE", help="a setting of the agent, for an ablation")
    add("--budget-scale", type=positive, default=1.0, metavar="F", help="a factor on every task's steps (default: 1)")
    add("--sac-rate", action="store_true", help="also time SB3's default SAC on a short stretch, in the same process")
    add_dask_option(parser)


def execute(options: argparse.Namespace) -> None:
    from rkhs_pi_agent.experiments.suite.report import draw_curves, summary
    from rkhs_pi_agent.experiments.suite.runner import Variant, run_suite

    tasks = select(options.tasks, HELD_OUT if options.held_out else SUITE + EXTRA * bool(options.tasks))
    variant = Variant(keywords(options.set), options.budget_scale, options.sac_rate)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with workers(options) as jobs:
        results = run_suite(tasks, variant, seeds, jobs, options.out)
    picture = options.out / variant.folder / ("held_out_curves.png" if options.held_out else "learning_curves.png")
    draw_curves(results, picture)
    print(summary(results))
    print(f"Wrote {printable(str(picture))}")

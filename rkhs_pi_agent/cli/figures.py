"""`rkhs-pi figures`."""

import argparse

from rkhs_pi_agent.cli.parallel import add_seed_options
from rkhs_pi_agent.experiments.paper.figures import redraw


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="one seed and few samples: only to check that it runs")
    add_seed_options(parser)


def execute(options: argparse.Namespace) -> None:
    print(redraw(options.out, options.seeds, options.jobs, quick=options.quick))

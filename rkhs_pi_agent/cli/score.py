"""`rkhs-pi score`."""

import argparse

from rkhs_pi_agent.cli.parallel import add_first_seed_option, add_seed_options
from rkhs_pi_agent.experiments.measurements.scores import listing, score


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="suites or single measurements; none lists them")
    add_seed_options(parser, seeds=None)
    add_first_seed_option(parser)


def execute(options: argparse.Namespace) -> None:
    if options.names:
        print(score(options.names, options.first_seed, options.seeds, options.jobs, options.out))
    else:
        print(listing())

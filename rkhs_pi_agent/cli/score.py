"""`rkhs-pi score`."""

import argparse

from rkhs_pi_agent.cli.parallel import add_seed_options

SUMMARY = "Measure the agent's published scores, over seeds."


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="suites or single measurements; none lists them")
    add_seed_options(parser)


def execute(options: argparse.Namespace) -> None:
    from rkhs_pi_agent.experiments.measurements.scores import listing, score

    print(score(options.names, options.seeds, options.jobs, options.out) if options.names else listing())

"""`rkhs-pi search`."""

import argparse

from rkhs_pi_agent.cli.arguments import keywords, whole
from rkhs_pi_agent.cli.parallel import add_seed_options
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.measurements.search import search


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--env", required=True, help="a Gymnasium id")
    add("--algo", required=True, help=f"one of {', '.join(algorithms.BASELINES)}")
    add("--steps", type=whole(1), help="for each try (default: the agent's budget for the task)")
    add(
        "--try",
        dest="tries",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="the changes to try, each alone; a JSON object makes several at once (default: a usual list)",
    )
    add_seed_options(parser, seeds=1, out="runs/search")


def execute(options: argparse.Namespace) -> None:
    algorithm, tries = algorithms.canonical(options.algo), [keywords([word]) for word in options.tries]
    print(search(options.env.strip(), algorithm, tries, options.steps, options.seeds, options.jobs, options.out))

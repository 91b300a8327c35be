"""Dispatch to a subcommand, and the exit status. Each is a module with `SUMMARY`, `add_options` and `execute`."""

import os
import sys
from collections.abc import Sequence

import gymnasium as gym

from rkhs_pi_agent.cli import (
    benchmark,
    cpu_to_score,
    evaluate,
    export,
    figures,
    fit,
    score,
    search,
    suite,
    train,
)
from rkhs_pi_agent.cli.arguments import Parser
from rkhs_pi_agent.cli.output import tolerating_closed_pipe
from rkhs_pi_agent.experiments.tables import printable

COMMANDS = (train, evaluate, fit, export, suite, cpu_to_score, benchmark, search, score, figures)


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        with tolerating_closed_pipe():
            options = _parser().parse_args(arguments)
            options.command(options)
    except KeyboardInterrupt:
        print("interrupted; train goes on with --resume, and the other commands when run again", file=sys.stderr)
        return 130
    except (ValueError, TypeError, OSError, ImportError, gym.error.Error) as error:
        if os.environ.get("RKHS_PI_TRACEBACK"):
            raise
        print(f"error: {printable(' '.join(str(error).split()))}", file=sys.stderr)
        return 2
    return 0


def _parser() -> Parser:
    parser = Parser(prog="rkhs-pi", description="Path integral control by kernel embedding, beside SAC, TD3 and PPO.")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in COMMANDS:
        name = command.__name__.rpartition(".")[2].replace("_", "-")
        subparser = subparsers.add_parser(name, help=command.SUMMARY, description=command.SUMMARY)
        command.add_options(subparser)
        subparser.set_defaults(command=command.execute)
    return parser

"""Dispatch to a subcommand, and the exit status. Each is a module with `add_options` and `execute`."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

import gymnasium as gym

from rkhs_pi_agent.cli import evaluate, export, fit, train
from rkhs_pi_agent.cli.arguments import Parser
from rkhs_pi_agent.cli.output import tolerating_closed_pipe
from rkhs_pi_agent.experiments.tables import printable

COMMANDS = {"train": train.SUMMARY, "evaluate": evaluate.SUMMARY, "fit": fit.SUMMARY, "export": export.SUMMARY}
# Their summaries are here so that a research command is imported only when it is called.
RESEARCH_COMMANDS = {
    "suite": "Train the agent on third-party tasks, and score it against published results.",
    "cpu-to-score": "Compare the CPU time that the agent, SAC and DroQ take to reach a normalised score of 0.8.",
    "benchmark": "Run the agent and its baselines over environments and seeds.",
    "search": "Try a baseline's settings, one change at a time.",
    "score": "Measure the agent's published scores, over seeds.",
    "results": "Run the published measurements that are not yet saved, and write the results page.",
    "figures": "Redraw the paper's figures, with error bars over seeds.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        with tolerating_closed_pipe():
            words = sys.argv[1:] if arguments is None else arguments
            options = _parser(words).parse_args(words)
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


def _parser(words: Sequence[str]) -> Parser:
    parser = Parser(prog="rkhs-pi", description="Path integral control by kernel embedding, beside SAC, TD3 and PPO.")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    called = next((word for word in words if not word.startswith("-")), None)
    for name, summary in (COMMANDS | RESEARCH_COMMANDS).items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name == called:
            command = import_module(f"rkhs_pi_agent.cli.{name.replace('-', '_')}")
            command.add_options(subparser)
            subparser.set_defaults(command=command.execute)
    return parser

"""`rkhs-pi train`."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from rkhs_pi_agent.cli import control_options
from rkhs_pi_agent.cli.arguments import add_threads_option, add_wrapper_option, keywords, named_wrappers, whole
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.rendering import disable_rendering
from rkhs_pi_agent.experiments.tables import printable
from rkhs_pi_agent.storage.runs import Run, holds_run

SUMMARY = "Train one algorithm on one environment, into a run directory."
DEFAULT_STEPS = 10_000


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: rkhs-pi train --env DoubleSlit-v0 --steps 1e4 --env-kwargs target=1 --out runs/slit"
    add = parser.add_argument
    add("--env", help="a Gymnasium id, such as DoubleSlit-v0, ArmReach-v0, Pendulum-v1 or my_module:MyEnv-v0")
    add("--algo", help=f"one of {', '.join(algorithms.TRAINABLE)} (default: {algorithms.AGENT})")
    add("--steps", type=whole(1), help=f"environment steps in all (default: {DEFAULT_STEPS})")
    add("--seed", type=whole(0), help="(default: 0)")
    add("--out", type=Path, required=True, metavar="DIR", help="the run directory; it must not hold a run")
    add(
        "--env-kwargs",
        nargs="+",
        action="extend",
        metavar="NAME=VALUE",
        help="for the environment; or one JSON object",
    )
    add_wrapper_option(parser, "around the environment")
    add(
        "--settings",
        nargs="+",
        action="extend",
        metavar="NAME=VALUE",
        help="for the algorithm, such as gamma=0.98",
    )
    add(
        "--estimator",
        type=str.lower,
        choices=("log", "linear"),
        help="linear is the paper's own (default: log)",
    )
    add(
        "--checkpoints",
        type=whole(1),
        default=5,
        metavar="N",
        help="times to save, and score for the curve (default: 5)",
    )
    add("--resume", action="store_true", help="continue the run in DIR; --steps may raise its total")
    add("--quiet", action="store_true", help="no progress bar")
    add_threads_option(parser)
    control_options.add_options(parser)


def execute(options: argparse.Namespace) -> None:
    from rkhs_pi_agent.cli.training import train

    own = control_options.given_settings(options) | ({"estimator": options.estimator} if options.estimator else {})
    settings = keywords(options.settings) | own
    given: dict[str, Any] = {
        "env": options.env and options.env.strip(),
        "algo": options.algo and algorithms.canonical(options.algo),
        "seed": options.seed,
        "env_kwargs": keywords(options.env_kwargs) or None,
        "wrappers": named_wrappers(options.wrapper) or None,
        "settings": settings or None,
    }
    given = {name: value for name, value in given.items() if value is not None}
    resume = options.resume and (holds_run(options.out) or not options.env)
    if resume:
        run = Run.read(options.out)
        given["settings"] = run.settings | settings
        for name in (name for name, value in given.items() if value != getattr(run, name)):
            raise ValueError(f"the run to resume has {name} {getattr(run, name)!r}: keep it, or choose another --out")
    elif options.env:
        run = replace(Run(options.env, algorithms.AGENT, seed=0, steps=DEFAULT_STEPS), **given)
        run.settings = algorithms.tuned_settings(run.algo, run.env, options.steps or run.steps) | run.settings
    else:
        raise ValueError("no environment was named: add --env, such as --env DoubleSlit-v0")
    if (own or options.n_threads > 1) and run.algo != algorithms.AGENT:
        flag = next(iter(own), "n_threads").replace("_", "-")
        raise ValueError(f"--{flag} is a setting of {algorithms.AGENT}, not of {run.algo}: leave it out")
    run.steps = options.steps or run.steps
    if "render_mode" not in run.env_kwargs:
        disable_rendering()
    model = train(
        run,
        options.out,
        checkpoints=options.checkpoints,
        resume=resume,
        progress_bar=not options.quiet,
        n_threads=options.n_threads,
    )
    if run.algo == algorithms.AGENT and run.steps_done >= 100:
        print(model.diagnose())
    print(f"Saved {printable(str(options.out))}: return {run.curve[-1]['mean_return']:,.2f}.")

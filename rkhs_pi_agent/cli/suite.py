"""`rkhs-pi suite`."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from rkhs_pi_agent.cli import main
from rkhs_pi_agent.cli.arguments import keywords, positive
from rkhs_pi_agent.cli.parallel import add_dask_option, add_first_seed_option, add_seed_options, workers
from rkhs_pi_agent.experiments.plants.runs import from_log, on_plant
from rkhs_pi_agent.experiments.suite.report import draw_curves, plant_summary, summary
from rkhs_pi_agent.experiments.suite.run import run_agent
from rkhs_pi_agent.experiments.suite.runner import Results, Run, Variant, run_suite
from rkhs_pi_agent.experiments.tables import printable
from rkhs_pi_agent.experiments.tasks import (
    DISCRETE,
    EXTRA,
    HARD,
    HELD_OUT,
    LOGS,
    PLANTS,
    SENSORS,
    SUITE,
    UNSEEN_LOGS,
    UNSEEN_PLANTS,
    Task,
    select,
)

SCORED_GROUPS = {"hard": HARD, "discrete": DISCRETE, "sensors": SENSORS}
PLANT_GROUPS: dict[str, tuple[Run, Sequence[Task]]] = {
    "plants": (partial(on_plant, safe=False), PLANTS),
    "safe": (partial(on_plant, safe=True), PLANTS),
    "log": (partial(from_log, command=main), LOGS),
    "unseen-plants": (partial(on_plant, safe=False), UNSEEN_PLANTS),
    "unseen-safe": (partial(on_plant, safe=True), UNSEEN_PLANTS),
    "unseen-log": (partial(from_log, command=main), UNSEEN_LOGS),
}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: rkhs-pi suite --tasks cartpole-balance PandaReach --seeds 1"
    add, names = parser.add_argument, ", ".join(task.name for task in SUITE)
    add("--tasks", nargs="+", action="extend", default=[], metavar="NAME", help=f"(default: all of {names})")
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--held-out", action="store_true", help="run the held-out tasks instead")
    instead("--group", choices=(*SCORED_GROUPS, *PLANT_GROUPS), help="run another group of tasks instead")
    add("--perfect-sensors", action="store_true", help="with --group sensors: also run each task as it was written")
    add_seed_options(parser, seeds=3, out="runs/suite")
    add_first_seed_option(parser)
    add("--set", nargs="+", action="extend", metavar="NAME=VALUE", help="a setting of the agent, for an ablation")
    add("--budget-scale", type=positive, default=1.0, metavar="F", help="a factor on every task's steps (default: 1)")
    add("--sac-rate", action="store_true", help="also time SB3's default SAC on a short stretch, in the same process")
    add_dask_option(parser)


def execute(options: argparse.Namespace) -> None:
    if options.perfect_sensors and options.group != "sensors":
        raise ValueError("--perfect-sensors is for tasks whose sensors are not: add --group sensors")
    variant = Variant(keywords(options.set), options.budget_scale, options.sac_rate)
    if options.group not in PLANT_GROUPS:
        _score_by_return(options, variant)
    elif options.sac_rate:
        raise ValueError(f"SAC is not timed on the plants: leave out --sac-rate, or --group {options.group}")
    else:
        print(plant_summary(_results(options, variant, *PLANT_GROUPS[options.group])))


def _score_by_return(options: argparse.Namespace, variant: Variant) -> None:
    tasks = SCORED_GROUPS.get(options.group, HELD_OUT if options.held_out else SUITE + EXTRA * bool(options.tasks))
    run = partial(run_agent, beside_sac=options.sac_rate)
    results, perfect = _results(options, variant, run, tasks), None
    if options.perfect_sensors:
        perfect = _results(options, replace(variant, perfect_sensors=True), run, tasks)
    picture = _directory(options) / variant.folder / f"{'held_out' if options.held_out else 'learning'}_curves.png"
    draw_curves(results, picture)
    print(summary(results, perfect))
    print(f"Wrote {printable(str(picture))}")


def _results(options: argparse.Namespace, variant: Variant, run: Run, among: Sequence[Task]) -> Results:
    tasks, seeds = select(options.tasks, among), range(options.first_seed, options.first_seed + options.seeds)
    with workers(options) as jobs:
        return run_suite(run, tasks, variant, seeds, jobs, _directory(options))


def _directory(options: argparse.Namespace) -> Path:
    return options.out / (options.group or "")

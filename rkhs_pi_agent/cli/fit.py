"""`rkhs-pi fit`."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

from rkhs_pi_agent.cli.arguments import add_threads_option, whole
from rkhs_pi_agent.cli.output import plain_warnings
from rkhs_pi_agent.experiments.tables import printable
from rkhs_pi_agent.offline import fit_log, read_log
from rkhs_pi_agent.offline.fitting import FIT_FILES, LOOP_PLOT, PLOT
from rkhs_pi_agent.offline.plant_log import MAX_ROWS, PlantLog
from rkhs_pi_agent.offline.tables.cells import DECIMAL_MARKS, is_number, read_number
from rkhs_pi_agent.offline.tables.dates import DATE_ORDERS
from rkhs_pi_agent.storage.runs import holds_run, sole_writer

SUMMARY = "Fit a policy to a plant's logged tables, with no simulator."


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "A row holds an observation, the action that was then applied, and the reward that followed. example: "
        "rkhs-pi fit log.csv --observations x v --actions force --action-bounds -5 5 --target x=0.5 --out runs/plant"
    )
    parser._negative_number_matcher = re.compile(r"-[.,]?\d")  # or -1e3 and -0,5 would be taken for options
    add = parser.add_argument
    add(
        "logs",
        nargs="+",
        type=Path,
        metavar="LOG",
        help=f"CSV, TSV, Parquet or xlsx, compressed or not; {MAX_ROWS:,} rows at most",
    )
    for option, metavar, required, meaning in (
        (
            "--observations",
            "COLUMN",
            True,
            "the readings; tags in a long table, and numbers from 1 if there is no header",
        ),
        ("--actions", "COLUMN", True, "what the controller sets"),
        (
            "--action-bounds",
            "NUMBER",
            False,
            "the actuators' low and high, for all or for each; leave out for on and off",
        ),
        ("--target", "COLUMN=VALUE", False, "numbers or columns, in place of --reward: r = -sum(weight * error^2)"),
        ("--weights", "COLUMN=VALUE", False, "(default: 1 where there is a target, and otherwise 0)"),
        ("--disturbances", "COLUMN", False, "measured inputs that the controller cannot set, such as the weather"),
        ("--limits", "COLUMN=LOW:HIGH", False, "bounds on observations; either side may be empty, as in T=:55"),
        ("--max-rate", "NUMBER", False, "the most that an action may move in a step: one for all, or one for each"),
        (
            "--move-cost",
            "NUMBER",
            False,
            "of an action's squared move (default: from the data, where targets are tracked)",
        ),
    ):
        add(option, nargs="+", action="extend", required=required, metavar=metavar, help=meaning)
    add("--reward", metavar="COLUMN", help="higher is better")
    add("--episode", metavar="COLUMN", help="labels the episodes (default: each file is one)")
    time = parser.add_mutually_exclusive_group().add_argument
    time("--time", metavar="COLUMN", help="no transition crosses a gap in it (default: a column that is clearly time)")
    time("--no-time", dest="time", action="store_const", const=False, help="take the rows as they come")
    add("--period", metavar="SECONDS", help="resample, holding each value until the next; for values logged on change")
    add("--missing", nargs="+", action="extend", default=[], metavar="CELL", help="what stands for a failed reading")
    add("--terminated", metavar="COLUMN", help="flags real endings, after which nothing more is earned")
    add("--decimal", choices=DECIMAL_MARKS, metavar="MARK", help=". or , for a file whose numbers leave it open")
    add("--date-order", choices=DATE_ORDERS, help="for a file whose dates leave it open")
    add("--sheet", metavar="NAME", help="for a workbook that has the columns on several")
    add("--history", metavar="STEPS", default="auto", help="that the controller remembers (default: auto)")
    add(
        "--stride",
        type=whole(1),
        metavar="ROWS",
        help="in a step of the controller (default: 1, unless the plant is slow)",
    )
    add("--gamma", metavar="NUMBER", help="the discount (default: from the episodes' length)")
    add_threads_option(parser)
    add("--seed", type=whole(0), default=0, help="(default: 0)")
    add("--out", type=Path, required=True, metavar="DIR", help="the run directory; it must not hold a run")


def execute(options: argparse.Namespace) -> None:
    with sole_writer(options.out):
        _fit(options)


def _fit(options: argparse.Namespace) -> None:
    if holds_run(options.out) or any((options.out / name).exists() for name in FIT_FILES):
        raise ValueError(f"{str(options.out)!r} already holds a run: choose another --out, or delete it")
    settings = _settings(options)
    passed = ("observations", "actions", "reward", "episode", "time", "terminated", "decimal", "date_order", "sheet")
    with plain_warnings():
        log = read_log(
            options.logs,
            action_bounds=options.action_bounds
            and [_number("--action-bounds", text) for text in options.action_bounds],
            target={name: _target(name, text) for name, text in _by_column("--target", options.target).items()},
            weights={
                name: _number(f"--weights {name}", text)
                for name, text in _by_column("--weights", options.weights).items()
            },
            disturbances=options.disturbances or (),
            missing=options.missing,
            period=None if options.period is None else _number("--period", options.period),
            **{name: getattr(options, name) for name in passed},
        )
        print(_what_was_read(log), flush=True)
        fitted = fit_log(log, **settings)
        print(fitted.report)
        fitted.save(options.out)
    loops = f", and {LOOP_PLOT} the closed loop" * bool(fitted.report.loops)
    print(f"Saved {printable(str(options.out))}; {PLOT} there shows the predictions{loops}.")
    print(fitted.report.verdict())


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `fit_log`."""

    def numbers(option: str, words: list[str] | None) -> list[float] | None:
        return [_number(option, text) for text in words] if words else None

    return {
        "seed": options.seed,
        "gamma": None if options.gamma is None else _number("--gamma", options.gamma),
        "history": options.history if options.history == "auto" else _number("--history", options.history),
        "limits": {name: _sides(name, text) for name, text in _by_column("--limits", options.limits).items()},
        "max_rate": numbers("--max-rate", options.max_rate),
        "move_cost": numbers("--move-cost", options.move_cost),
        "stride": options.stride,
        "n_threads": options.n_threads,
    }


def _sides(name: str, text: str) -> tuple[float | None, ...]:
    if text.count(":") != 1:
        raise ValueError(f"--limits {name}: {text!r} is not LOW:HIGH: write -15:15, or :55 for an upper bound alone")
    return tuple(_number(f"--limits {name}", side) if side.strip() else None for side in text.split(":"))


def _what_was_read(log: PlantLog) -> str:
    episodes = len(log.transitions.episodes())
    timing = f", one every {log.period:.4g} by the column {log.time!r}" if log.time and log.period > 0 else ""
    kind = f" The actions are discrete: {log.action_space}." * log.is_discrete
    if not log.is_discrete and set(np.unique(log.transitions.actions)) == {0, 1}:
        kind = " The actions are all 0 or 1: if they can be nothing between, leave out --action-bounds."
    return f"Read {len(log.transitions):,} transitions in {episodes:,} episode{'s' * (episodes > 1)}{timing}.{kind}"


def _target(name: str, text: str) -> float | str:
    """What is not written like a number is a column."""
    return _number(f"--target {name}", text) if is_number(text) or not text.strip() else text


def _by_column(option: str, words: list[str] | None) -> dict[str, str]:
    values = {}
    for word in words or ():
        name, _, value = word.rpartition("=")
        if not name.strip():
            raise ValueError(f'{option} {word!r} is not COLUMN=VALUE: write x=0.5, or in quotes "Force 1=0.1"')
        if name in values:
            raise ValueError(f"{option} has {name!r} twice: keep one")
        values[name] = value
    return values


def _number(option: str, text: str) -> float:
    """With a decimal point, or a decimal comma that cannot set off thousands."""
    point, comma = (read_number(text, mark) for mark in DECIMAL_MARKS)
    value = comma if point is None else point
    if value is None or value != value or ("," in text and point is not None and comma is not None):
        raise ValueError(f"{option}: {text!r} is not one plain number: write it like 1500 or -0.5")
    return value

"""The agent's keywords for set points, limits and a baseline: as flags, as JSON in run.json, and as keywords again."""

import argparse
import pkgutil
from inspect import signature
from typing import Any

import gymnasium as gym

from rkhs_pi_agent.cli.arguments import positive, whole

NAMES = ("history", "track", "limits", "max_rate", "move_cost", "baseline", "authority")
BASELINE_HELP = "a function, an object with predict, or a class, which is given the environment if it needs an argument"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("control", "An ENTRY is an index of the flat observation, or a key.").add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--history", type=_history, metavar="STEPS", help="that the controller remembers (default: auto)")
    add("--track", type=_tracked, metavar="ENTRY=ENTRY", help="an output and its set point, as in 0=2", **many)
    add("--limits", type=_limited, metavar="ENTRY=LOW:HIGH", help="either side may be empty, as in 0=:55", **many)
    add("--max-rate", type=positive, metavar="NUMBER", help="the largest move in a step, of all or each action", **many)
    add("--move-cost", type=float, metavar="NUMBER", help="of the squared move, of all or each action", **many)
    add("--baseline", metavar="MODULE:NAME", help=f"your controller, to start from: {BASELINE_HELP}")
    add("--authority", type=positive, metavar="SHARE", help="of the range, by which learning may leave the baseline")


def given_settings(options: argparse.Namespace) -> dict[str, Any]:
    """As JSON holds them."""
    settings = {name: value for name in NAMES if (value := getattr(options, name)) is not None}
    for name in settings.keys() & {"track", "limits"}:
        if len(by_entry := dict(settings[name])) < len(settings[name]):
            raise ValueError(f"--{name} has an entry twice: keep one")
        settings[name] = by_entry
    return settings


def as_keywords(settings: dict[str, Any], env: gym.Env[Any, Any]) -> dict[str, Any]:
    """JSON has made text of each index, and holds only the baseline's name."""

    def entry(name: Any) -> Any:
        is_key = name in getattr(env.observation_space, "spaces", ())
        return int(name) if isinstance(name, str) and name.removeprefix("-").isdecimal() and not is_key else name

    keywords = dict(settings)
    if isinstance(track := settings.get("track"), dict):
        keywords["track"] = {entry(output): entry(set_point) for output, set_point in track.items()}
    if isinstance(limits := settings.get("limits"), dict):
        keywords["limits"] = {entry(name): sides for name, sides in limits.items()}
    if settings.get("baseline") is not None:
        keywords["baseline"] = find_baseline(settings["baseline"], env)
    return keywords


def find_baseline(name: str, env: gym.Env[Any, Any]) -> Any:
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"cannot find the baseline {name!r} ({error}): write MODULE:NAME, with the module's folder on PYTHONPATH"
        ) from error
    if not isinstance(found, type):
        return found
    try:
        signature(found).bind()
    except TypeError:
        return found(env)
    return found()


def _history(text: str) -> str | int:
    return text if text == "auto" else whole(0)(text)


def _tracked(text: str) -> tuple[str, str]:
    output, _, set_point = map(str.strip, text.partition("="))
    if not (output and set_point):
        raise argparse.ArgumentTypeError(f"{text!r} is not ENTRY=ENTRY: write 0=2, for entry 0 to follow entry 2")
    return output, set_point


def _limited(text: str) -> tuple[str, list[float | None]]:
    name, _, sides = map(str.strip, text.rpartition("="))
    try:
        low, high = (float(side) if side.strip() else None for side in sides.split(":"))
    except ValueError:
        name = ""
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not ENTRY=LOW:HIGH: write 1=-15:15, or 0=:55 for one bound")
    return name, [low, high]

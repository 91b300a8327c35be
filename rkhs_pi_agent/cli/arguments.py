"""Command-line values, as people type them."""

import argparse
import ast
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from rkhs_pi_agent.interop.named_wrappers import Named
from rkhs_pi_agent.storage.files import user_path


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("type", Path, user_path)  # cmd.exe leaves ~ as it is, and so does bash in --out=~/run

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def whole(least: int) -> Callable[[str], int]:
    """Reads 10000, 10_000 and 1e4 alike."""

    def read(text: str) -> int:
        try:
            value = float(text)
        except ValueError:
            value = float("nan")
        if not (least <= value < 2**53 and value.is_integer()) or text.endswith(".000"):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more, like 10000 or 1e4")
        return int(value)

    return read


def positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = float("nan")
    if not 0 < value < 2**53:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, like 0.5 or 2")
    return value


def keywords(words: list[str] | None) -> dict[str, Any]:
    """Each word is a JSON object or Python dict, or `name=value`."""
    merged: dict[str, Any] = {}
    for word in map(str.strip, words or ()):
        name, separator, value = word.partition("=")
        parsed = {name.strip(): _value(value)} if separator and name.strip().isidentifier() else _value(word)
        if not isinstance(parsed, dict) or not all(isinstance(key, str) for key in parsed):
            raise ValueError(f"""cannot read {word!r}: write name=value, or a JSON object such as '{{"target": 1}}'""")
        merged |= parsed
    return merged


def add_wrapper_option(parser: argparse.ArgumentParser, meaning: str) -> None:
    forms = "MODULE:NAME, or one of gymnasium.wrappers, with any arguments; repeat it for more, the innermost first"
    parser.add_argument(
        "--wrapper", nargs="+", action="append", default=[], metavar=("NAME", "KEY=VALUE"), help=f"{meaning}: {forms}"
    )


def named_wrappers(options: list[list[str]]) -> list[Named]:
    """A word that is no argument names the next wrapper."""
    wrappers: list[Named] = []
    for word in (word.strip() for words in options for word in words):
        if wrappers and {"=", "{"} & set(word):
            wrappers[-1]["keywords"] |= keywords([word])
        else:
            wrappers.append({"name": word, "keywords": {}})
    return wrappers


def _value(text: str) -> Any:
    for read in (json.loads, ast.literal_eval):
        try:
            return json.loads(json.dumps(read(text.strip())))
        except (ValueError, SyntaxError, TypeError):
            continue
    return text


def add_threads_option(parser: argparse.ArgumentParser) -> None:
    text = "the most that a fit uses; results do not depend on it (default: 1)"
    parser.add_argument("--n-threads", type=whole(1), default=1, metavar="N", help=text)

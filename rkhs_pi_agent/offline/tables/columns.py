"""Which columns of a log play which part, and finding them in a header."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache


class MissingColumnError(ValueError):
    column: str

    @classmethod
    def among(cls, cells: Iterable[str], name: str, place: str, noun: str = "column") -> "MissingColumnError":
        present = [cell.strip()[:40] for cell in cells if cell.strip()]
        close = get_close_matches(name, present, n=1, cutoff=0.4)
        error = cls(
            f"{place} has no {noun} {name!r}: {f'did you mean {close[0]!r}? ' if close else ''}"
            f"choose from {', '.join(map(repr, present[:40]))}{', ...' if len(present) > 40 else ''}"
        )
        error.column = name
        return error


@dataclass(frozen=True)
class Columns:
    observations: tuple[str, ...]
    actions: tuple[str, ...]
    reward: str | None = None
    episode: str | None = None
    time: str | None = None
    terminated: str | None = None

    def __post_init__(self) -> None:
        if not (self.observations and self.actions):
            raise ValueError("name at least one column of observations and one of actions")
        for name in self.names:
            if not isinstance(name, str) or not name.strip():
                raise ValueError(f"{name!r} is not a column's name: give the text of its header")
            if self.names.count(name) > 1:
                raise ValueError(
                    f"the column {name!r} is named twice: give each column one part, and quote a name that has spaces"
                )

    @property
    def numeric(self) -> tuple[str, ...]:
        return (*self.observations, *self.actions, *(() if self.reward is None else (self.reward,)))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.numeric, *(name for name in (self.episode, self.time, self.terminated) if name is not None))


def matches(name: str, header: Sequence[str]) -> list[int]:
    """Where `name` stands. Letter case counts only where it tells columns apart, as with x and X."""
    wanted, cells = _tidied(name), list(map(_tidied, header))
    exact = [index for index, cell in enumerate(cells) if cell == wanted]
    return exact or [index for index, cell in enumerate(cells) if cell.casefold() == wanted.casefold()]


def count_found(names: Sequence[str], header: Iterable[str]) -> int:
    cells = {_tidied(cell).casefold() for cell in header}
    return sum(_tidied(name).casefold() in cells for name in names)


def count_mentioned(names: Sequence[str], text: str) -> int:
    tidy = _tidied.__wrapped__(text).casefold()
    return sum(_tidied(name).casefold() in tidy for name in names)


def locate(names: Sequence[str], header: Sequence[str], place: str) -> list[int]:
    """The position of each name in `header`. `place` says where that is, for an error."""
    positions: list[int] = []
    for name in names:
        found = matches(name, header)
        if not found:
            raise MissingColumnError.among(header, name, place)
        if len(found) > 1:
            raise ValueError(f"{place} has {name!r} in columns {found[0] + 1} and {found[1] + 1}: rename one of them")
        if found[0] in positions:
            other = names[positions.index(found[0])]
            raise ValueError(f"{other!r} and {name!r} are the same column of {place}: give each column one part")
        positions += found
    return positions


def words_of(name: str) -> list[str]:
    """Such as ["time", "stamp"] for "TimeStamp [s]": with no unit, digits or punctuation."""
    bare = re.sub(r"(?<=.)[(\[].*", "", _tidied(name))
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())


@lru_cache(maxsize=4_096)
def _tidied(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").replace("\u200b", "").split())

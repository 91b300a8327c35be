"""What an exported policy's inputs and outputs are called, for whoever wires them up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.parts import Part
from rkhs_pi_agent.data.spaces import Spaces


@dataclass(frozen=True)
class Interface:
    observations: tuple[str, ...]
    actions: tuple[str, ...]
    findings: tuple[str, ...]  # reasons not to trust the controller
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, spaces: Spaces, observations: Sequence[str] | None, actions: Sequence[str] | None, findings: Sequence[str]
    ) -> "Interface":
        if not isinstance(findings, list | tuple) or not all(isinstance(each, str) for each in findings):
            raise ValueError(f"findings is {findings!r}: give a list of texts")
        return cls(
            _names("observation", spaces.observation, observations),
            _names("action", [spaces.action], actions),
            tuple(findings),
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"Warning from the fit: {printable(each)}" for each in self.findings)


def printable(text: str) -> str:
    """With an escape in place of each line break and control character."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _values(part: Part, index: tuple[int, ...]) -> list[str]:
    return [f" == {value}" for value in range(int(part.low[index]), int(part.high[index]) + 1)]


def _names(kind: str, parts: Sequence[Part], given: Sequence[str] | None) -> tuple[str, ...]:
    """By default each entry's place in its space: a Dict's keys are sorted, and arrays are row-major."""
    places = tuple(
        kind + "".join(f"[{each!r}]" for each in (*part.keys, *index)) + value
        for part in parts
        for index in np.ndindex(part.low.shape)
        for value in (_values(part, index) if kind == "observation" and part.is_one_hot else [""])
    )
    if given is None:
        return places
    if isinstance(given, str) or len(given) != len(places) or not all(isinstance(name, str) for name in given):
        raise ValueError(f"{kind}_names is {given!r}: give a list of {len(places)}, one text for each entry")
    return tuple(given)

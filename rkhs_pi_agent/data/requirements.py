"""What a user asks of the controller beyond its reward: set points, limits and calm actions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from rkhs_pi_agent.data.parts import Position
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.numerics.arrays import Array

REQUIREMENTS = ("track", "limits", "max_rate", "move_cost")
_INSTEAD = {
    "limits": "let the reward charge for passing a limit, or end the episode there",
    "max_rate": "make each option a move, and put the level in the observation",
    "move_cost": "put the last action in the observation, and let the reward charge for a switch",
}


@dataclass(frozen=True)
class Requirements:
    """Entries are those of the flat observation. Rates and costs are of actions scaled to [-1, 1]."""

    track: dict[int, int] = field(default_factory=dict)  # each controlled entry's set point
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)  # low and high, which may be infinite
    max_rate: Array | None = None  # (k,)
    move_cost: Array | None = None  # (k,): of the squared move

    @classmethod
    def declare(
        cls, spaces: Spaces, track: Any = None, limits: Any = None, max_rate: Any = None, move_cost: Any = None
    ) -> "Requirements":
        """From a user's keywords, in the plant's units."""
        given = {"limits": limits or None, "max_rate": max_rate, "move_cost": move_cost}
        if spaces.choices and (name := next((name for name in given if given[name] is not None), None)):
            raise ValueError(f"{name} needs actions that can move a little, and these are discrete: {_INSTEAD[name]}")
        radius = np.where(spaces.action_radius > 0, spaces.action_radius, 1)
        tracked = {} if track is None else _tracked(spaces, track)
        limited = {} if limits is None else _limited(spaces, limits)
        if inputs := limited.keys() & tracked.values():
            raise ValueError(f"limits names entry {min(inputs)}, which is a set point: limit the entry that follows it")
        return cls(
            tracked,
            limited,
            None if max_rate is None else _for_each_action("max_rate", max_rate, spaces) / radius,
            None if move_cost is None else _for_each_action("move_cost", move_cost, spaces) * radius**2,
        )

    @property
    def concern_moves(self) -> bool:
        """Whether the policy must know its last action."""
        return bool(self.track) or self.max_rate is not None or self.move_cost is not None

    def excess(self, observations: Array) -> Array:
        """How far each observation is beyond each limited entry's range, (n, limits); negative within it."""
        low, high = np.reshape(list(self.limits.values()), (-1, 2)).T
        values = observations[:, list(self.limits)]
        return np.maximum(values - high, low - values)


def _tracked(spaces: Spaces, track: Any) -> dict[int, int]:
    pairs: list[tuple[int, int]] = []
    for output, set_point in _items("track", track, "{0: 2}, for entry 0 to follow the set point in entry 2"):
        outputs, set_points = _entries("track", spaces, output), _entries("track", spaces, set_point)
        if len(outputs) != len(set_points):
            raise ValueError(f"track pairs {output!r} with {set_point!r}, which differ in size: pair single entries")
        pairs += zip(outputs, set_points, strict=True)
    tracked = dict(pairs)
    if both := tracked.keys() & tracked.values():
        raise ValueError(f"track has entry {min(both)} as an output and as a set point: map each output to another")
    if len(tracked) < len(pairs):
        raise ValueError("track gives an entry two set points: keep one")
    if len(tracked) > (free := np.count_nonzero(spaces.actions.free)):
        raise ValueError(f"track names {len(tracked)} outputs, and {free} actions can hold at most {free}: name fewer")
    return tracked


def _limited(spaces: Spaces, limits: Any) -> dict[int, tuple[float, float]]:
    found: dict[int, tuple[float, float]] = {}
    for name, pair in _items("limits", limits, "{1: (-15, 15), 0: (None, 55)}"):
        sides = list(pair) if isinstance(pair, tuple | list) or getattr(pair, "ndim", 0) == 1 else []
        if len(sides) != 2 or not all(side is None or (isinstance(side, Real) and side == side) for side in sides):
            raise ValueError(f"limits has {pair!r} for {name!r}: give (low, high), with None for no bound")
        for entry in _entries("limits", spaces, name):
            low, high = found.get(entry, (-np.inf, np.inf))
            low = low if sides[0] is None else max(low, float(sides[0]))
            high = high if sides[1] is None else min(high, float(sides[1]))
            if not low < high:
                raise ValueError(f"the limits of {name!r}, {low:g} to {high:g}, leave no room: give low, then high")
            found[entry] = low, high
    return {entry: sides for entry, sides in found.items() if np.isfinite(sides).any()}


def _items(keyword: str, given: Any, example: str) -> Any:
    if not isinstance(given, Mapping):
        raise ValueError(f"{keyword} must be a dict such as {example}, got {given!r}")
    return given.items()


def _entries(keyword: str, spaces: Spaces, name: Any) -> list[int]:
    """Those of a Dict's key, or of a tuple of nested keys; or else the one of that index."""
    size, start = spaces.observation_size, 0
    for part in spaces.observation:
        is_index = isinstance(name, Integral) and all(isinstance(key, Position) for key in part.keys)
        if part.keys and part.keys in ((name,), name) and not is_index:
            return list(range(start, start + part.size))
        start += part.size
    if isinstance(name, Integral) and not isinstance(name, bool) and -size <= int(name) < size:
        return [int(name) % size]
    keys = "".join(
        f", {part.keys[0] if len(part.keys) == 1 else part.keys!r}" for part in spaces.observation if part.keys
    )
    raise ValueError(
        f"{keyword} names {name!r}, which is no entry of the observation: choose from 0 to {size - 1}{keys}"
    )


def _for_each_action(keyword: str, given: Any, spaces: Spaces) -> Array:
    try:
        values = np.broadcast_to(np.array(given, dtype=float).ravel(), spaces.action_size)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    is_rate = keyword == "max_rate"
    if isinstance(given, bool | str) or not (values > 0 if is_rate else (values >= 0) & (values < np.inf)).all():
        kind = "a positive number" if is_rate else "a number that is not negative"
        raise ValueError(
            f"{keyword} must be {kind}, or one for each of the {spaces.action_size} actions, got {given!r}"
        )
    return values

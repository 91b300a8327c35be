"""The leaves of a Gymnasium space as plain data, and their values as flat rows."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple

from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.numerics.arrays import Array

LARGEST_GRID = 64  # a larger array of bytes in two or more dimensions is taken for an image
LEAVES = Box, Discrete, MultiDiscrete, MultiBinary

Keys = tuple[Any, ...]


class Position(int):
    """A place in a Tuple, as opposed to a Dict's key that is a number."""


@dataclass(frozen=True)
class Part:
    """With the keys that lead to it inside Dicts and Tuples. Both bounds are values that it may take."""

    keys: Keys
    low: Array
    high: Array
    dtype: str
    kind: Literal["Box", "Discrete", "MultiDiscrete", "MultiBinary"] = "Box"

    @classmethod
    def of(cls, space: Any, keys: Keys = ()) -> "Part":
        if isinstance(space, Box):
            return cls(keys, space.low.astype(float), space.high.astype(float), str(space.dtype))
        if isinstance(space, MultiBinary):
            return cls(keys, np.zeros(space.shape), np.ones(space.shape), str(space.dtype), "MultiBinary")
        low, is_single = np.array(space.start, float), isinstance(space, Discrete)
        high = np.array(low + (space.n if is_single else space.nvec) - 1)
        return cls(keys, low, high, str(space.dtype), "Discrete" if is_single else "MultiDiscrete")

    def space(self) -> Space[Any]:
        dtype: Any = np.dtype(self.dtype).type
        if self.kind == "Box":
            return self._box(dtype)
        if self.kind == "MultiBinary":
            return MultiBinary(self.low.size if self.low.ndim == 1 else self.low.shape)
        counts, start = (self.high - self.low + 1).astype(dtype), self.low.astype(dtype)
        if self.kind == "MultiDiscrete":
            return MultiDiscrete(counts, dtype, start=start)
        own_type: Any = {} if dtype is np.int64 else {"dtype": dtype}  # older Gymnasiums take none
        return Discrete(int(counts), start=int(start), **own_type)

    @property
    def is_one_hot(self) -> bool:
        """In a flat observation, as `gymnasium.spaces.flatten` has it."""
        return self.kind in ("Discrete", "MultiDiscrete")

    @cached_property
    def size(self) -> int:
        """Its entries in a flat observation."""
        return int((self.high - self.low + 1).sum()) if self.is_one_hot else self.low.size

    @cached_property
    def choices(self) -> Choices:
        return Choices(tuple((self.high - self.low + 1).astype(int).ravel().tolist()))

    def one_hot(self, values: Array, name: str) -> Array:
        """From rows of whole numbers."""
        picks = values.reshape(-1, self.low.size) - self.low.ravel()
        rows = self.choices.one_hot(picks).astype(float)
        if len(wrong := np.argwhere(self.choices.sums(rows) != 1)):
            row, entry = wrong[0]
            low, high = self.low.flat[entry], self.high.flat[entry]
            raise ValueError(
                f"{name} holds {picks[row, entry] + low:g}, which {self.space()} lacks: "
                f"give a whole number from {low:g} to {high:g}"
            )
        return rows

    def chosen(self, scores: Array) -> Array:
        """The inverse of `one_hot`."""
        return self.choices.picks(scores) + self.low.ravel()

    def rows(self, observation: Any) -> tuple[Array, int | None]:
        """Its entries of one observation or of a batch, and the size of that batch."""
        for key in self.keys:
            observation = _inside(observation, key)
        shape = self.low.shape
        try:
            array = np.array(observation, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"an observation must be numbers of shape {shape}, got {type(observation).__name__}"
            ) from error
        if self.kind == "Discrete" and array.shape[1:] == (1,):  # as Stable-Baselines3's buffers hold them
            array = array[:, 0]
        if array.shape != shape and not (array.ndim and array.shape[1:] == shape):
            raise ValueError(
                f"{self._name} has shape {array.shape}: "
                f"give shape {shape}, as the observation space says, or a batch of such"
            )
        count = None if array.shape == shape else len(array)
        rows = array.reshape(1 if count is None else count, self.low.size)
        return self.one_hot(rows, self._name) if self.is_one_hot else rows, count

    def values(self, rows: Array, dtype: Any = None) -> Array:
        """The inverse of `rows`. Only a Box takes another `dtype`."""
        values = (self.chosen(rows) if self.is_one_hot else rows).reshape(-1, *self.low.shape)
        return values.astype(dtype if dtype and self.kind == "Box" else self.dtype)

    @property
    def _name(self) -> str:
        return "an observation" + "".join(f"[{key!r}]" for key in self.keys)

    def _box(self, dtype: Any) -> Box:
        if not np.issubdtype(dtype, np.integer):
            return Box(self.low.astype(dtype), self.high.astype(dtype), dtype=dtype)
        box = Box(_as_integers(self.low, dtype), _as_integers(self.high, dtype), dtype=dtype)
        box.bounded_below, box.bounded_above = self.low > np.iinfo(np.int64).min, self.high < np.iinfo(np.int64).max
        return box


def parts_of(space: Space[Any], keys: Keys = ()) -> tuple[Part, ...]:
    """Of an observation space."""
    if isinstance(space, Dict):
        return tuple(part for key in _in_order(space) for part in parts_of(space[key], (*keys, _plain(key))))
    if isinstance(space, Tuple):
        return tuple(part for at, each in enumerate(space) for part in parts_of(each, (*keys, Position(at))))
    if not isinstance(space, LEAVES):
        raise ValueError(
            f"the observation space holds {space}, and RKHSPI takes Box, Discrete, MultiDiscrete and MultiBinary, in "
            "any Dicts and Tuples: turn it into a fixed number of entries with gymnasium.wrappers.TransformObservation"
        )
    if isinstance(space, Box) and space.dtype == np.uint8 and len(space.shape) >= 2 and space.low.size > LARGEST_GRID:
        raise ValueError(f"the observation is an image, {space.shape}: give RKHSPI a state vector, or use SAC or DQN")
    return (Part.of(space, keys),)


def nested(leaves: list[tuple[Keys, Any]], as_dict: Any = dict, as_tuple: Any = tuple) -> Any:
    """The Dicts and Tuples that hold each of the `leaves` under its keys."""
    if not leaves[0][0]:
        return leaves[0][1]
    branches: dict[Any, list[tuple[Keys, Any]]] = {}
    for keys, leaf in leaves:
        branches.setdefault(keys[0], []).append((keys[1:], leaf))
    values = {key: nested(branch, as_dict, as_tuple) for key, branch in branches.items()}
    return as_tuple(values.values()) if isinstance(leaves[0][0][0], Position) else as_dict(values)


def _inside(observation: Any, key: Any) -> Any:
    if isinstance(key, Position):
        is_batch = isinstance(observation, list) and all(isinstance(each, tuple) for each in observation)
        if is_batch or not isinstance(observation, tuple | list) or key >= len(observation):
            raise ValueError(
                f"the observation has no place {key}: pass a tuple like those the environment returns, "
                "or for a batch, a tuple of batches"
            )
    elif not isinstance(observation, Mapping) or key not in observation:
        raise ValueError(f"the observation has no key {key!r}: pass a dict like those the environment returns")
    return observation[key]


def _plain(key: Any) -> Any:
    """An equal key that a model file can hold, if there is one."""
    key = tuple(map(_plain, key)) if isinstance(key, tuple) else key.item() if isinstance(key, np.generic) else key
    try:
        json.dumps(key)
    except TypeError:
        warnings.warn(f"save() cannot write the observation's key {key!r}: use strings or numbers", stacklevel=2)
    return key


def _in_order(space: Dict) -> list[Any]:
    try:
        return sorted(space.spaces)
    except TypeError:  # such as 0 beside "speed"
        return sorted(space.spaces, key=str)


def _as_integers(bounds: Array, dtype: Any) -> Array:
    """The largest 64-bit integers round up as floats, and a plain cast would wrap them around."""
    most = np.iinfo(dtype).max
    return np.where(bounds < most, np.where(bounds < most, bounds, 0).astype(dtype), dtype(most))

"""Between Gymnasium's spaces and flat arrays, with actions scaled to [-1, 1]."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Dict

from rkhs_pi_agent.numerics.arrays import Array

MAX_OBSERVATION_SIZE = 256
MAX_ACTION_SIZE = 40
LARGEST_GRID = 64  # a larger array of bytes in two or more dimensions is taken for an image
PLACEHOLDER_BOUND = 1e8  # half an action's range, from which it probably stands for no limit at all
NO_BOUND = 1e38  # likewise, for certain: float32 ends here

Keys = tuple[Any, ...]


@dataclass(frozen=True)
class Part:
    """A Box as plain data, with the keys that lead to it inside a Dict."""

    keys: Keys
    low: Array
    high: Array
    dtype: str

    @classmethod
    def of(cls, box: Box, keys: Keys = ()) -> "Part":
        return cls(keys, box.low.astype(float), box.high.astype(float), str(box.dtype))

    def box(self) -> Box:
        dtype: Any = np.dtype(self.dtype).type
        if not np.issubdtype(dtype, np.integer):
            return Box(self.low.astype(dtype), self.high.astype(dtype), dtype=dtype)
        box = Box(_as_integers(self.low, dtype), _as_integers(self.high, dtype), dtype=dtype)
        box.bounded_below, box.bounded_above = self.low > np.iinfo(np.int64).min, self.high < np.iinfo(np.int64).max
        return box


@dataclass(frozen=True)
class Spaces:
    observation: tuple[Part, ...]
    action: Part

    @classmethod
    def of(cls, observation_space: Space[Any], action_space: Space[Any]) -> "Spaces":
        if not isinstance(action_space, Box) or action_space.low.dtype.kind != "f":
            raise ValueError(
                f"the action space {action_space} is discrete or composite, and RKHSPI needs a Box of floats: "
                "use a continuous version of the environment, or DQN or PPO"
            )
        if not action_space.is_bounded():
            raise ValueError("the action space is unbounded: give its Box finite low and high values")
        spaces = cls(_parts(observation_space, ()), Part.of(action_space))
        for name, size, most in (
            ("observation", spaces.observation_size, MAX_OBSERVATION_SIZE),
            ("action", action_space.low.size, MAX_ACTION_SIZE),
        ):
            if not 1 <= size <= most:
                raise ValueError(
                    f"the {name} has {size:,} entries, and RKHSPI takes 1 to {most}: "
                    "keep the entries that matter, or use SAC"
                )
        return spaces

    @property
    def observation_size(self) -> int:
        return sum(part.low.size for part in self.observation)

    @property
    def action_size(self) -> int:
        return self.action.low.size

    def check_true_bounds(self) -> None:
        """Exploration and the policy scale with the action bounds. Those of observations are not used."""
        radii = (self.action.high / 2 - self.action.low / 2).ravel()
        if radii.max() < PLACEHOLDER_BOUND:
            return
        entry = int(radii.argmax())
        message = (
            f"the bounds of action entry {entry}, {self.action.low.flat[entry]:g} to "
            f"{self.action.high.flat[entry]:g}, look like placeholders, and RKHSPI explores across them: give the "
            "actuator's true limits"
        )
        if radii.max() >= NO_BOUND:
            raise ValueError(message)
        warnings.warn(f"{message}, unless these are", stacklevel=3)

    def check_same(self, other: "Spaces") -> None:
        def layout(spaces: Spaces) -> Any:
            shapes = [(*part.keys, part.low.shape) for part in spaces.observation]
            return shapes, spaces.action.low.tolist(), spaces.action.high.tolist()

        if layout(self) != layout(other):
            raise ValueError(
                f"the environment's observation shapes and action bounds are {layout(other)}, and the agent's are "
                f"{layout(self)}: give an environment like the one it learned on"
            )

    def observation_space(self) -> Space[Any]:
        def rebuild(tree: Any) -> Space[Any]:
            return tree if isinstance(tree, Box) else Dict({key: rebuild(tree[key]) for key in tree})

        return rebuild(self._nest([part.box() for part in self.observation]))

    def flatten(self, observation: Any) -> tuple[Array, bool]:
        """One observation or a batch -> rows, (n, size), and whether it was a batch."""
        if isinstance(observation, tuple) and len(observation) == 2 and isinstance(observation[1], dict):
            raise ValueError(
                "got the (observation, info) tuple that reset() returns: write `observation, info = env.reset()`"
            )
        blocks, layouts = zip(*(_rows(part, observation) for part in self.observation), strict=True)
        if len(set(layouts)) > 1:
            raise ValueError("the observation's keys hold batches of different sizes: give each the same size")
        rows = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if not np.isfinite(rows).all():
            entry = np.argwhere(~np.isfinite(rows))[0, 1]
            raise ValueError(f"entry {entry} of an observation is NaN or infinite: make its source give finite values")
        return rows, layouts[0] is not None

    def unflatten(self, rows: Array, dtype: Any = None) -> Any:
        """Rows -> a batch of observations, by default of the space's own types."""
        ends = np.cumsum([part.low.size for part in self.observation])
        return self._nest(
            [
                block.reshape(-1, *part.low.shape).astype(dtype or part.dtype)
                for part, block in zip(self.observation, np.split(rows, ends[:-1], axis=1), strict=True)
            ]
        )

    def to_env(self, actions: Array) -> Array:
        """Scaled rows -> a batch of the environment's actions, within its bounds."""
        low, high = self.action.low, self.action.high
        unscaled = (self.action_centre + self.action_radius * actions).reshape(-1, *low.shape)
        return np.minimum(np.maximum(unscaled, low), high).astype(self.action.dtype)

    def from_env(self, actions: Array) -> Array:
        """The inverse of `to_env`. An entry whose bounds meet becomes 0."""
        return (actions.reshape(-1, self.action_size) - self.action_centre) / self._action_divisor

    @cached_property
    def action_centre(self) -> Array:
        return (self.action.high + self.action.low).ravel() / 2

    @cached_property
    def action_radius(self) -> Array:
        return (self.action.high - self.action.low).ravel() / 2

    @cached_property
    def passive_action(self) -> Array:
        """Zero action, or the nearest to it that the bounds allow, scaled."""
        return self.from_env(np.zeros(self.action_size))[0].clip(-1, 1)

    @cached_property
    def _action_divisor(self) -> Array:
        return np.where(self.action_radius > 0, self.action_radius, np.inf)

    def _nest(self, values: list[Any]) -> Any:
        root: dict[str, Any] = {}
        for part, value in zip(self.observation, values, strict=True):
            *path, last = "", *part.keys
            branch = root
            for key in path:
                branch = branch.setdefault(key, {})
            branch[last] = value
        return root[""]


def select(observations: Any, index: Any) -> Any:
    """Index a batch of observations, which may be a dict of them."""
    if isinstance(observations, Mapping):
        return {key: select(value, index) for key, value in observations.items()}
    return observations[index]


def keys_from_json(keys: Any) -> Keys:
    """JSON has made a list of each tuple."""
    if not isinstance(keys, list) or any(isinstance(key, dict) for key in keys):
        raise ValueError("an observation's keys must be a list of strings, numbers or such lists")
    return tuple(keys_from_json(key) if isinstance(key, list) else key for key in keys)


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


def _parts(space: Space[Any], keys: Keys) -> tuple[Part, ...]:
    if isinstance(space, Dict):
        return tuple(part for key in _in_order(space) for part in _parts(space[key], (*keys, _plain(key))))
    if not isinstance(space, Box):
        raise ValueError(
            f"the observation space holds {space}, and RKHSPI needs a Box or a Dict of them: "
            "wrap the environment in gymnasium.wrappers.FlattenObservation"
        )
    if space.dtype == np.uint8 and len(space.shape) >= 2 and space.low.size > LARGEST_GRID:
        raise ValueError(f"the observation is an image, {space.shape}: give RKHSPI a state vector, or use SAC")
    return (Part.of(space, keys),)


def _rows(part: Part, observation: Any) -> tuple[Array, int | None]:
    for key in part.keys:
        if not isinstance(observation, Mapping) or key not in observation:
            raise ValueError(f"the observation has no key {key!r}: pass a dict like those the environment returns")
        observation = observation[key]
    shape = part.low.shape
    try:
        array = np.array(observation, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"an observation must be numbers of shape {shape}, got {type(observation).__name__}"
        ) from error
    if array.shape == shape:
        return array.reshape(1, -1), None
    if array.ndim and array.shape[1:] == shape:
        return array.reshape(len(array), part.low.size), len(array)
    raise ValueError(
        f"an observation{''.join(f'[{key!r}]' for key in part.keys)} has shape {array.shape}: "
        f"give shape {shape}, as the observation space says, or a batch of such"
    )

"""Between Gymnasium's spaces and flat arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Dict, Tuple

from rkhs_pi_agent.data.actions import ActionSet
from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.data.parts import Part, Position, nested, parts_of
from rkhs_pi_agent.numerics.arrays import Array

MAX_OBSERVATION_SIZE = 256


@dataclass(frozen=True)
class Spaces:
    observation: tuple[Part, ...]
    actions: ActionSet

    @classmethod
    def of(cls, observation_space: Space[Any], action_space: Space[Any]) -> "Spaces":
        actions = ActionSet.of(action_space)
        spaces = cls(parts_of(observation_space), actions)
        if not 1 <= spaces.observation_size <= MAX_OBSERVATION_SIZE:
            counted = ", one for each discrete value" * any(part.is_one_hot for part in spaces.observation)
            raise ValueError(
                f"the observation has {spaces.observation_size:,} entries{counted}, and RKHSPI takes 1 to "
                f"{MAX_OBSERVATION_SIZE}: keep the entries that matter, or use {'PPO' if actions.choices else 'SAC'}"
            )
        return spaces

    @cached_property
    def observation_size(self) -> int:
        return sum(part.size for part in self.observation)

    @property
    def action(self) -> Part:
        return self.actions.part

    @property
    def choices(self) -> Choices | None:
        return self.actions.choices

    @property
    def is_finite(self) -> bool:
        return all(part.kind != "Box" for part in (self.action, *self.observation))

    @property
    def action_size(self) -> int:
        return self.actions.size

    @property
    def action_centre(self) -> Array:
        return self.actions.centre

    @property
    def action_radius(self) -> Array:
        return self.actions.radius

    @property
    def passive_action(self) -> Array:
        return self.actions.passive

    def to_env(self, actions: Array) -> Array:
        return self.actions.to_env(actions)

    def from_env(self, actions: Array) -> Array:
        return self.actions.from_env(actions)

    def check_true_bounds(self) -> None:
        self.actions.check_true_bounds()

    def check_same(self, other: "Spaces") -> None:
        def layout(spaces: Spaces) -> Any:
            shapes = [(*each.keys, each.space() if each.is_one_hot else each.low.shape) for each in spaces.observation]
            action = spaces.action
            return (shapes, action.space()) if spaces.choices else (shapes, action.low.tolist(), action.high.tolist())

        if layout(self) != layout(other):
            raise ValueError(
                f"the environment's observation shapes and action bounds are {layout(other)}, and the agent's are "
                f"{layout(self)}: give an environment like the one it learned on"
            )

    def observation_space(self) -> Space[Any]:
        return nested([(part.keys, part.space()) for part in self.observation], Dict, Tuple)

    def flatten(self, observation: Any) -> tuple[Array, bool]:
        """One observation or a batch -> rows, (n, size), and whether it was a batch."""
        has_info = isinstance(observation, tuple) and len(observation) == 2 and isinstance(observation[1], dict)
        if has_info and not self._has_dict_second:
            raise ValueError(
                "got the (observation, info) tuple that reset() returns: write `observation, info = env.reset()`"
            )
        blocks, layouts = zip(*(part.rows(observation) for part in self.observation), strict=True)
        if len(set(layouts)) > 1:
            raise ValueError("the observation's keys hold batches of different sizes: give each the same size")
        rows = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if not np.isfinite(rows).all():
            entry = np.argwhere(~np.isfinite(rows))[0, 1]
            raise ValueError(f"entry {entry} of an observation is NaN or infinite: make its source give finite values")
        return rows, layouts[0] is not None

    def unflatten(self, rows: Array, dtype: Any = None) -> Any:
        """Rows -> a batch of observations, by default of the space's own types."""
        blocks = np.split(rows, np.cumsum([part.size for part in self.observation[:-1]], dtype=int), axis=1)
        pairs = zip(self.observation, blocks, strict=True)
        return nested([(part.keys, part.values(block, dtype)) for part, block in pairs])

    @property
    def _has_dict_second(self) -> bool:
        keys = self.observation[-1].keys
        return len(keys) > 1 and isinstance(keys[0], Position) and not isinstance(keys[1], Position)


def select(observations: Any, index: Any) -> Any:
    """Index a batch of observations, which may be a dict or a tuple of them."""
    if isinstance(observations, Mapping):
        return {key: select(value, index) for key, value in observations.items()}
    if isinstance(observations, tuple):
        return tuple(select(value, index) for value in observations)
    return observations[index]

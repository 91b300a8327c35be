"""The set of actions, and the rows that stand for them: a Box's entries scaled to [-1, 1], or one-hot choices."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box

from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.data.parts import LEAVES, Part
from rkhs_pi_agent.numerics.arrays import Array

MAX_ACTION_SIZE = 40
PLACEHOLDER_BOUND = 1e8  # half an action's range, from which it probably stands for no limit at all
NO_BOUND = 1e38  # likewise, for certain: float32 ends here


@dataclass(frozen=True)
class ActionSet:
    """A row has `size` columns. Times `radius` and plus `centre`, it is a Box's action, or still one-hot."""

    part: Part

    @classmethod
    def of(cls, space: Space[Any]) -> "ActionSet":
        if not isinstance(space, LEAVES) or (isinstance(space, Box) and space.low.dtype.kind != "f"):
            raise ValueError(
                f"the action space is {space}, and RKHSPI takes a Box of floats, Discrete, MultiDiscrete or "
                "MultiBinary: map one of those onto it with gymnasium.wrappers.TransformAction"
            )
        if isinstance(space, Box) and not space.is_bounded():
            raise ValueError("the action space is unbounded: give its Box finite low and high values")
        if not 1 <= (part := Part.of(space)).size <= MAX_ACTION_SIZE:
            raise ValueError(
                f"the action has {part.size:,} {'options in all' if part.is_one_hot else 'entries'}, and RKHSPI takes "
                f"1 to {MAX_ACTION_SIZE}: keep those that matter, or use {'SAC' if part.kind == 'Box' else 'PPO'}"
            )
        return cls(part)

    @cached_property
    def choices(self) -> Choices | None:
        return None if self.part.kind == "Box" else self.part.choices

    @cached_property
    def size(self) -> int:
        return sum(self.choices.sizes) if self.choices else self.part.size

    @cached_property
    def centre(self) -> Array:
        return np.zeros(self.size) if self.choices else (self.part.high + self.part.low).ravel() / 2

    @cached_property
    def radius(self) -> Array:
        return np.ones(self.size) if self.choices else (self.part.high - self.part.low).ravel() / 2

    @cached_property
    def free(self) -> Array:
        """Whether each column can vary on its own. A choice's first option is whatever the others leave."""
        return self.choices.options > 0 if self.choices else self.radius > 0

    @cached_property
    def passive(self) -> Array:
        """Zero action, or the nearest to it that the bounds allow."""
        return self.from_env(np.clip(0, self.part.low, self.part.high).ravel())[0].clip(-1, 1)

    def to_env(self, rows: Array) -> Array:
        """A batch of the environment's actions, within its bounds."""
        low, high = self.part.low, self.part.high
        actions = (self.part.chosen(rows) if self.choices else self.centre + self.radius * rows).reshape(-1, *low.shape)
        return np.minimum(np.maximum(actions, low), high).astype(self.part.dtype)

    def from_env(self, actions: Array) -> Array:
        """The inverse of `to_env`. An entry of a Box whose bounds meet becomes 0."""
        if self.choices:
            return self.part.one_hot(actions, "an action")
        return (actions.reshape(-1, self.size) - self.centre) / self._divisor

    def check_true_bounds(self) -> None:
        """Exploration and the policy scale with the action bounds. Those of observations are not used."""
        radii = (self.part.high / 2 - self.part.low / 2).ravel()
        if radii.max() < PLACEHOLDER_BOUND:
            return
        entry = int(radii.argmax())
        message = (
            f"the bounds of action entry {entry}, {self.part.low.flat[entry]:g} to {self.part.high.flat[entry]:g}, "
            "look like placeholders, and RKHSPI explores across them: give the actuator's true limits"
        )
        if radii.max() >= NO_BOUND:
            raise ValueError(message)
        warnings.warn(f"{message}, unless these are", stacklevel=4)

    @cached_property
    def _divisor(self) -> Array:
        return np.where(self.radius > 0, self.radius, np.inf)

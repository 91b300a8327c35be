"""`load` as a class method that catches a common slip in Stable-Baselines3's scripts."""

import warnings
from collections.abc import Callable
from types import MethodType
from typing import Any, Generic, TypeVar

Agent = TypeVar("Agent")


class Constructor(Generic[Agent]):
    """A class method that warns when it is called on an instance, which it leaves unchanged."""

    def __init__(self, function: Callable[..., Agent]) -> None:
        self._function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: Any, owner: type) -> Callable[..., Agent]:
        if instance is not None:
            warnings.warn(
                "load() returns a new agent and leaves this instance unchanged: write agent = RKHSPI.load(path)",
                stacklevel=2,
            )
        return MethodType(self._function, owner)

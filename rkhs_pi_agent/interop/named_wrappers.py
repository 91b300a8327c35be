"""Wrappers as a command line names them, and as a run directory records them."""

import pkgutil
from collections.abc import Sequence
from typing import Any

import gymnasium as gym

Named = dict[str, Any]
"""A wrapper's "name", which is MODULE:NAME or one of `gymnasium.wrappers`, and its "keywords"."""


def wrapped(env: gym.Env[Any, Any], wrappers: Sequence[Named]) -> gym.Env[Any, Any]:
    """The first is the innermost."""
    for wrapper in wrappers:
        name, found = wrapper["name"], _find(wrapper["name"])
        try:
            env = found(env, **wrapper["keywords"])
        except (AssertionError, TypeError, ValueError) as error:
            raise ValueError(
                f"the wrapper {name!r} raised {error!r}: check that it suits the environment, and give its arguments "
                "as --wrapper NAME KEY=VALUE"
            ) from error
        if not isinstance(env, gym.Env):
            raise ValueError(f"the wrapper {name!r} returned {type(env).__name__}: make it return the environment")
    return env


def _find(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name if {".", ":"} & set(name) else f"gymnasium.wrappers:{name}")
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"cannot find the wrapper {name!r} ({error}): name one of gymnasium.wrappers, or write MODULE:NAME, "
            "with the module's folder on PYTHONPATH"
        ) from error

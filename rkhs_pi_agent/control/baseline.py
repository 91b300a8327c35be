"""The user's own controller, as the agent calls it."""

from copy import deepcopy
from inspect import signature
from typing import Any

import numpy as np

from rkhs_pi_agent.data.spaces import Spaces, select
from rkhs_pi_agent.numerics.arrays import Array


def check_baseline(baseline: Any) -> None:
    if not (baseline is None or callable(getattr(baseline, "predict", None)) or callable(baseline)):
        raise TypeError(f"baseline must be a function from observation to action, or have predict(), got {baseline!r}")


class Baseline:
    """For `count` environments. It may have a state of its own, so each but the first gets a copy."""

    def __init__(self, controller: Any, spaces: Spaces, count: int) -> None:
        self._controllers, self._spaces = [controller, *(deepcopy(controller) for _ in range(count - 1))], spaces
        self._states: list[Any] = [None] * count

    def __call__(self, observations: Array, starts: Array) -> Array:
        """Scaled actions within the bounds, (n, k), for flat `observations`, of which some are `starts`."""
        batch = self._spaces.unflatten(observations)
        actions = [self._checked(row, select(batch, row), bool(start)) for row, start in enumerate(starts)]
        return self._spaces.from_env(np.array(actions)).clip(-1, 1)

    def _checked(self, row: int, observation: Any, start: bool) -> Array:
        controller = self._controllers[row]
        name = f"the baseline {getattr(controller, '__name__', type(controller).__name__)!r}"
        outcome = "No action was applied, and the transitions are kept"
        try:
            action = np.array(self._action(row, observation, start), dtype=float)
        except Exception as error:
            raise RuntimeError(f"{name} raised {error!r}. {outcome}") from error
        if action.size != self._spaces.action.low.size:
            shape = self._spaces.action.low.shape
            raise ValueError(f"{name} returned shape {action.shape}: make it return shape {shape}. {outcome}")
        if not np.isfinite(action).all():
            raise ValueError(f"{name} returned {action.tolist()}: make it return finite actions, never NaN. {outcome}")
        return action.ravel()

    def _action(self, row: int, observation: Any, start: bool) -> Any:
        controller = self._controllers[row]
        if start and callable(getattr(controller, "reset", None)):
            controller.reset()
        if not hasattr(controller, "predict"):
            return controller(observation)
        offered = {"state": self._states[row], "episode_start": np.array([start]), "deterministic": True}
        taken = signature(controller.predict).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in taken.values())
        result = controller.predict(
            observation, **{name: offered[name] for name in offered if takes_any or name in taken}
        )
        action, self._states[row] = result if isinstance(result, tuple) else (result, None)
        return action

"""Callbacks and logs that follow Stable-Baselines3's conventions, and work without it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from rkhs_pi_agent.diagnosis.verdict import Verdict
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.training.state import ExplorationState


class PlainLogger:
    """The part of Stable-Baselines3's logger that training and scripts use."""

    def __init__(self, verbose: int) -> None:
        self.verbose = verbose
        self.name_to_value: dict[str, Any] = {}
        self.name_to_count: Counter[str] = Counter()

    def record(self, key: str, value: Any, exclude: Any = None) -> None:
        self.name_to_value[key] = value

    def record_mean(self, key: str, value: float | None, exclude: Any = None) -> None:
        if value is not None:
            self.name_to_count[key] += 1
            mean = self.name_to_value.get(key, 0.0)
            self.name_to_value[key] = mean + (value - mean) / self.name_to_count[key]

    def get_dir(self) -> None:
        """It writes no files."""

    def dump(self, step: int = 0) -> None:
        if self.verbose:
            entries = sorted(self.name_to_value.items())
            print("  ".join(f"{key} {value:{'.6g' if isinstance(value, float) else ''}}" for key, value in entries))
        self.name_to_value.clear()
        self.name_to_count.clear()

    def info(self, *message: Any) -> None:
        if self.verbose:
            print(*message)

    log = warn = error = info


class FunctionCallback:
    """Gives `function(locals, globals)`, or None, the methods of a Stable-Baselines3 callback."""

    def __init__(self, function: Callable[[dict[str, Any], dict[str, Any]], Any] | None) -> None:
        self._function = function
        self._locals: dict[str, Any] = {}

    def on_training_start(self, locals_: dict[str, Any], globals_: dict[str, Any]) -> None:
        self._locals = locals_

    def update_locals(self, locals_: dict[str, Any]) -> None:
        self._locals.update(locals_)

    def on_step(self) -> bool:
        result = self._function(self._locals, {}) if self._function else None
        return result is None or bool(result)

    def on_rollout_start(self) -> None:
        pass

    on_rollout_end = on_training_end = on_rollout_start


def needs_sb3(callback: Any) -> bool:
    return isinstance(callback, list | tuple) or hasattr(callback, "init_callback")


def as_callback(callback: Any, agent: Any) -> Any:
    if not needs_sb3(callback):
        if callback is not None and not callable(callback):
            raise TypeError("callback must be a Stable-Baselines3 callback, a list of them or a function")
        return FunctionCallback(callback)
    if isinstance(callback, list | tuple):
        callback = require("stable_baselines3.common.callbacks", "sb3").CallbackList(list(callback))
    callback.init_callback(agent)
    return callback


def record_verdict(logger: Any, verdict: Verdict) -> None:
    for name, value in asdict(verdict).items():
        if value == value:
            logger.record(f"train/{name}", value)


def record_fit(logger: Any, exploration: ExplorationState) -> None:
    if tempered := exploration.model if isinstance(exploration.model, Model) else exploration.controller.policy:
        logger.record("train/temperature", tempered.temperature)
    if exploration.leeway:
        logger.record("train/authority", exploration.leeway.authority / 2)
    if exploration.diagnosis:
        for name, value in asdict(exploration.diagnosis).items():
            if isinstance(value, float) and np.isfinite(value):
                logger.record(f"train/{name}", value)

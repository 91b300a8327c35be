"""The C policy's time beside SAC's `predict`, its size, and its return in closed loop."""

from ctypes import c_void_p
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.environments import make
from rkhs_pi_agent.experiments.episodes import mean_return
from rkhs_pi_agent.experiments.measurements.resources import time_predictions
from rkhs_pi_agent.export.c_memory import state_bytes
from rkhs_pi_agent.export.conversion import flatten
from rkhs_pi_agent.export.runtimes import CRuntime, Runtime, compile_to
from rkhs_pi_agent.numerics.arrays import Array

CALLS, EPISODES = 2_000, 200


def c_policy(env_id: str, steps: int, seed: int) -> dict[str, float]:
    """The two alternate, one observation at a time. The C policy's time includes the call through ctypes."""
    with make(env_id) as env, TemporaryDirectory() as directory:
        agent, sac = RKHSPI(env=env, seed=seed).learn(steps), algorithms.create("sac", env, seed, {}).model
        source, compiled = Path(directory) / "policy.c", Path(directory) / "policy.o"
        report, onnx = agent.export(source), agent.export(source.with_suffix(".onnx")).paths[0]
        compile_to(compiled, source, "-c")
        sizes = {"object file, bytes": compiled.stat().st_size, "ONNX file, bytes": onnx.stat().st_size}
        observations = list(agent._learner.buffer.transitions.observations.astype(np.float32))
        flat = flatten(agent._learner.controller)
        runtime = CRuntime(source, "policy", flat.action_size, state_bytes(flat))
    call, looped = _Call(runtime.function("act"), flat.observation_size, flat.action_size), _AsPolicy(runtime)
    own, other = (1e3 * watch.milliseconds() for watch in time_predictions([call, sac], observations, CALLS))
    figures = {"C, µs": own, "SAC's predict, µs": other, "SAC / C": other / own, **sizes, "error": report.error}
    for name, policy in (("predict's return", agent), ("C's return", looped)):
        figures[name] = mean_return(policy, partial(make, env_id), EPISODES)
    if report.returns:
        figures["predicted difference"] = report.returns.distilled - report.returns.look_ahead
    return figures


class _Call:
    def __init__(self, function: Any, observation_size: int, action_size: int) -> None:
        self._observation, self._action = np.zeros(observation_size, np.float32), np.zeros(action_size, np.float32)
        self._call = partial(function, *(c_void_p(each.ctypes.data) for each in (self._observation, self._action)))

    def predict(self, observation: Array, **_: Any) -> tuple[Array, None]:
        self._observation[:] = observation
        self._call()
        return self._action, None


class _AsPolicy:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def predict(self, observations: Array, state: tuple[Array] | None, **_: Any) -> tuple[Array, tuple[Array]]:
        state = state or (self._runtime.start(len(observations)),)
        return self._runtime.step(state[0], observations), state

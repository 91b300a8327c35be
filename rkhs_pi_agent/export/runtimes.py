"""Running what was exported: ONNX in onnxruntime, C through the system's compiler, or the graph in NumPy."""

import ctypes
import shutil
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import numpy as np

from rkhs_pi_agent.export.controller_graph import controller_outputs, memory_size
from rkhs_pi_agent.export.flat_controller import FlatController
from rkhs_pi_agent.export.graph import evaluate
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array


class Runtime(Protocol):
    """For n plants at once, in the environment's units."""

    def start(self, count: int) -> Array:
        """The memory at the start of an episode, with a row for each plant."""

    def step(self, memory: Array, observations: Array) -> Array:
        """The actions. It updates `memory`."""

    def applied(self, memory: Array, actions: Array) -> None: ...


class GraphRuntime:
    def __init__(self, run: Callable[[dict[str, Array]], list[Array]], controller: FlatController) -> None:
        self._run, self._memory_size = run, memory_size(controller)

    @classmethod
    def of_onnx(cls, model: bytes, controller: FlatController) -> "GraphRuntime":
        return cls(partial(_session(model).run, None), controller)

    @classmethod
    def in_numpy(cls, controller: FlatController) -> "GraphRuntime":
        return cls(partial(evaluate, controller_outputs(controller)), controller)

    def start(self, count: int) -> Array:
        return np.zeros((count, self._memory_size), np.float32)

    def step(self, memory: Array, observations: Array) -> Array:
        inputs = {"observation": observations.astype(np.float32)}
        if not self._memory_size:
            return self._run(inputs)[0]
        actions, memory[:] = self._run(inputs | {"memory": memory})
        return actions

    def applied(self, memory: Array, actions: Array) -> None:
        if self._memory_size:
            memory[:, : actions.shape[1]] = actions


class CRuntime:
    def __init__(self, source: Path, prefix: str, action_size: int, state_bytes: int) -> None:
        """Raises OSError if it cannot compile `source`."""
        self._library = _loaded(source)
        self._prefix, self._action_size, self._state_bytes = prefix, action_size, state_bytes

    def function(self, verb: str) -> Any:
        return self._library[f"{self._prefix}_{verb}"]

    def start(self, count: int) -> Array:
        _on_rows(self.function("init"), memory := np.empty((count, self._state_bytes), np.uint8))
        return memory

    def step(self, memory: Array, observations: Array) -> Array:
        return _actions(self.function("step"), self._action_size, observations, memory)

    def applied(self, memory: Array, actions: Array) -> None:
        _on_rows(self.function("applied"), memory, np.ascontiguousarray(actions, np.float32))


def onnx_runtime(model: bytes) -> Callable[[Array], Array]:
    """Observations to actions, for a model without memory."""
    session = _session(model)
    return lambda observations: session.run(["action"], {"observation": observations.astype(np.float32)})[0]


def c_runtime(source: Path, name: str, action_size: int) -> Callable[[Array], Array]:
    """Observations to actions, by calling the function NAME_act on each in turn."""
    return partial(_actions, _loaded(source)[name], action_size)


def compile_to(output: Path, source: Path, *options: str) -> None:
    """Raises OSError if it cannot."""
    compiler = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if compiler is None:
        raise OSError("no C compiler was found")
    command = [compiler, "-std=c99", "-O2", str(source.resolve()), "-o", str(output), *options]
    built = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if built.returncode:
        raise OSError(f"{compiler} failed: {' '.join(built.stderr.split())[:200]}")


def _session(model: bytes) -> Any:
    onnxruntime = require("onnxruntime", "export")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def _loaded(source: Path) -> ctypes.CDLL:
    with TemporaryDirectory(ignore_cleanup_errors=True) as directory:
        library = Path(directory) / "policy.so"
        compile_to(library, source, "-shared", "-fPIC", "-lm")
        return ctypes.CDLL(str(library))


def _actions(function: Any, action_size: int, observations: Array, *states: Array) -> Array:
    actions = np.full((len(observations), action_size), np.nan, np.float32)
    _on_rows(function, *states, np.ascontiguousarray(observations, np.float32), actions)
    return actions


def _on_rows(function: Any, *arrays: Array) -> None:
    for rows in zip(*arrays, strict=True):
        function(*(ctypes.c_void_p(row.ctypes.data) for row in rows))

"""Expressions in ONNX's operators on batches of rows, which NumPy can evaluate too. Neither needs the onnx package."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array

FLOAT, INT64 = 1, 7  # ONNX's numbers for the types

_IN_NUMPY: dict[str, Callable[..., Any]] = {
    "Add": np.add,
    "ArgMax": lambda value, axis, keepdims: value.argmax(axis, keepdims=bool(keepdims)),
    "Cast": lambda value, to: value.astype({FLOAT: np.float32, INT64: np.int64}[to]),
    "Concat": lambda *parts, axis: np.concatenate(parts, axis),
    "Cos": np.cos,
    "Div": np.divide,
    "Equal": np.equal,
    "Flatten": lambda value: value.reshape(len(value), -1),
    "Gather": lambda value, indices, axis=0: value.take(indices, axis),
    "Greater": np.greater,
    "MatMul": np.matmul,
    "Max": np.maximum,
    "Min": np.minimum,
    "Mul": np.multiply,
    "Reciprocal": np.reciprocal,
    "ReduceMax": lambda value, axes: value.max(tuple(axes), keepdims=True),
    "ReduceSumSquare": lambda value, axes: np.square(value).sum(tuple(axes), keepdims=True),
    "Reshape": lambda value, shape: value.reshape(len(value), *shape[1:]),
    "Round": np.rint,
    "Sin": np.sin,
    "Sqrt": np.sqrt,
    "Squeeze": lambda value, axes: value.squeeze(tuple(axes)),
    "Sub": np.subtract,
    "Unsqueeze": lambda value, axes: np.expand_dims(value, tuple(axes)),
    "Where": np.where,
}


@dataclass(frozen=True, eq=False)
class Node:
    """The result of an operator. With no `inputs` it is an input of the graph, and `operator` is its name."""

    operator: str
    inputs: tuple["Node | Array", ...]
    attributes: Mapping[str, Any]

    def __add__(self, other: Any) -> "Node":
        return node("Add", self, other)

    def __sub__(self, other: Any) -> "Node":
        return node("Sub", self, other)

    def __mul__(self, other: Any) -> "Node":
        return node("Mul", self, other)

    def __truediv__(self, other: Any) -> "Node":
        return node("Div", self, other)

    def __matmul__(self, other: Any) -> "Node":
        return node("MatMul", self, other)

    def columns(self, indices: Any) -> "Node":
        return node("Gather", self, indices, axis=1)

    def clip(self, low: Any, high: Any) -> "Node":
        """ONNX's Clip takes only scalar bounds."""
        return node("Min", node("Max", self, low), high)


def node(operator: str, *inputs: Any, **attributes: Any) -> Node:
    """Arrays and numbers become constants, of int64 or float32."""
    return Node(operator, tuple(each if isinstance(each, Node) else _constant(each) for each in inputs), attributes)


def joined(*parts: Node) -> Node:
    return node("Concat", *parts, axis=1)


def where(flags: Any, chosen: Any, otherwise: Any) -> Node:
    """`flags` are ones and zeros, as floats."""
    return node("Where", node("Greater", flags, 0.5), chosen, otherwise)


def in_order(outputs: Iterable[Node]) -> list[Node]:
    """All the nodes that `outputs` need, each after its inputs."""
    needs: dict[Node, list[Node]] = {}
    waiting = list(outputs)
    while waiting:
        if (each := waiting.pop()) not in needs:
            needs[each] = [value for value in each.inputs if isinstance(value, Node)]
            waiting += needs[each]
    return list(TopologicalSorter(needs).static_order())


def evaluate(outputs: Mapping[str, Node], inputs: Mapping[str, Array]) -> list[Array]:
    values: dict[Node, Array] = {}
    for each in in_order(outputs.values()):
        arguments = [values[value] if isinstance(value, Node) else value for value in each.inputs]
        values[each] = _IN_NUMPY[each.operator](*arguments, **each.attributes) if arguments else inputs[each.operator]
    return [values[each] for each in outputs.values()]


def _constant(values: Any) -> Array:
    array = np.asarray(values)
    return array.astype(np.int64 if array.dtype.kind == "i" else np.float32)

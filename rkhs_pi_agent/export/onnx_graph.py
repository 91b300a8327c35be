"""A controller as an ONNX model of standard operators."""

import json
from typing import Any

import numpy as np

from rkhs_pi_agent.export.flat_policy import FlatPolicy, Inputs, Kernels, Schedule
from rkhs_pi_agent.export.interface import Interface
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array

OPSET = 13  # old enough for the runtimes of embedded boards


def onnx_model(policy: FlatPolicy, interface: Interface) -> bytes:
    graph = _Graph()
    onnx, helper = graph.onnx, graph.onnx.helper
    step = _step(graph, policy.schedule) if policy.schedule else None
    scaled, units = _outputs(graph, policy, _encoded(graph, policy.inputs), step), policy.units
    action = graph.clip(graph.node("Add", graph.node("Mul", scaled, units.radius), units.centre), *units.bounds)
    graph.nodes.append(helper.make_node("Identity", [action], ["action"]))

    ends = (("observation", interface.observations), ("action", interface.actions))
    first, last = (helper.make_tensor_value_info(end, onnx.TensorProto.FLOAT, ["n", len(names)]) for end, names in ends)
    model = helper.make_model_gen_version(  # the oldest IR version that has the opset
        helper.make_graph(graph.nodes, "policy", [first], [last], graph.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        producer_name="rkhs-pi",
        doc_string=" ".join(interface.notes),
    )
    helper.set_model_props(model, {f"{end}_names": json.dumps(names) for end, names in ends})
    onnx.checker.check_model(model, full_check=True)
    return bytes(model.SerializeToString())


class _Graph:
    """A value is the name of a node's output. Arrays and numbers become constants."""

    def __init__(self) -> None:
        self.onnx = require("onnx", "export")
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def node(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self._constant(np.asarray(each)) for each in inputs]
        output = f"{operator.lower()}_{len(self.nodes)}"
        self.nodes.append(self.onnx.helper.make_node(operator, names, [output], **attributes))
        return output

    def clip(self, value: str, low: Any, high: Any) -> str:
        """ONNX's Clip takes only scalar bounds."""
        return self.node("Min", self.node("Max", value, low), high)

    def select(self, table: Array, index: str | None) -> Any:
        """Each observation's row of `table`, or with no `index` the only row."""
        return table[0] if index is None else self.node("Gather", table, index)

    def affine(self, table: Array, index: str | None, inputs: str) -> str:
        """`table`[index] [inputs; 1]."""
        matrix = self.select(table[..., :-1].mT, index)
        if index is None:
            product = self.node("MatMul", inputs, matrix)
        else:
            product = self.node("Squeeze", self.node("MatMul", self.node("Unsqueeze", inputs, [1]), matrix), [1])
        return self.node("Add", product, self.select(table[..., -1], index))

    def _constant(self, values: Array) -> str:
        name, dtype = f"constant_{len(self.constants)}", np.int64 if values.dtype.kind == "i" else np.float32
        self.constants.append(self.onnx.numpy_helper.from_array(values.astype(dtype), name))
        return name


def _outputs(graph: _Graph, policy: FlatPolicy, encoded: str, step: str | None) -> str:
    def expansion(features: str) -> str:
        if policy.kernels:
            basis = graph.node("Gather", policy.schedule.bases, step) if policy.schedule else None
            features = graph.node("Concat", _kernel(graph, policy.kernels, features, basis), features, axis=1)
        return graph.affine(policy.weights, step, features)

    outputs = expansion(encoded)
    if policy.at_rest is not None:
        outputs = graph.node("Sub", outputs, expansion(graph.node("Mul", encoded, policy.at_rest)))
    if regulator := policy.regulator:
        distance = graph.node("ReduceSumSquare", graph.affine(regulator.region[None], None, encoded), axes=[1])
        distance = graph.node("Min", distance, 1e9)
        gap = graph.node("Sub", graph.affine(regulator.gain[None], None, encoded), outputs)
        falloff = graph.node("Add", graph.node("Mul", distance, distance), 1.0)
        outputs = graph.node("Add", outputs, graph.node("Div", gap, falloff))
    return outputs


def _step(graph: _Graph, schedule: Schedule) -> str:
    time = graph.node("Gather", "observation", schedule.time_index, axis=1)
    steps = graph.node("Div", graph.node("Sub", time, float(schedule.clock.origin)), float(schedule.clock.tick))
    rounded = graph.node("Round", graph.clip(steps, 0.0, len(schedule.bases) - 1.0))
    return graph.node("Cast", rounded, to=graph.onnx.TensorProto.INT64)


def _encoded(graph: _Graph, inputs: Inputs) -> str:
    def centred(part: slice) -> str:
        own, frames = graph.node("Gather", "observation", inputs.entries[part], axis=1), inputs.frames
        values = graph.node("Sub", own, inputs.centre[part])
        if frames is None or not frames.mask[part].any():
            return values
        differences = graph.node("Sub", graph.node("Gather", "observation", frames.newer[part], axis=1), own)
        turns = graph.node("Round", graph.node("Mul", differences, frames.frequencies[part]))
        differences = graph.node("Sub", differences, graph.node("Mul", turns, frames.periods[part]))
        differences = graph.node("Where", graph.node("Equal", own, frames.padding[part]), 0.0, differences)
        return graph.node("Where", graph.node("Greater", frames.mask[part], 0.0), differences, values)

    def scaled(part: slice) -> str:
        return graph.node("Mul", centred(part), inputs.factors[part])

    parts = [scaled(slice(inputs.plain))] if inputs.plain else []
    if inputs.angles:
        phases = scaled(slice(inputs.plain, None))
        parts += [graph.node("Cos", phases), graph.node("Sin", phases)]
    encoded = graph.node("Concat", *parts, axis=1)
    return encoded if inputs.bounds is None else graph.clip(encoded, *inputs.bounds)


def _kernel(graph: _Graph, kernels: Kernels, encoded: str, basis: str | None) -> str:
    metrics, _, rank = kernels.landmarks.shape[1:]
    points = graph.affine(kernels.projections, basis, encoded)
    if kernels.boxes is not None:
        points = graph.clip(points, *(graph.select(side, basis) for side in kernels.boxes.swapaxes(0, 1)))
    blocks = graph.node("Reshape", points, [0, metrics, 1, rank])
    offsets = graph.node("Sub", blocks, graph.select(kernels.landmarks, basis))
    distances = graph.node("Flatten", graph.node("ReduceSumSquare", offsets, axes=[3]))
    kernel = graph.node("Reciprocal", graph.node("Add", distances, 1.0))
    return kernel if kernels.power == 1 else graph.node("Mul", kernel, kernel)

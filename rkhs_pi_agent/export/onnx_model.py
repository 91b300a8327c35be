"""A controller's graph as an ONNX model of standard operators."""

import json
from collections.abc import Mapping
from typing import Any

from rkhs_pi_agent.export.controller_graph import controller_outputs, memory_size
from rkhs_pi_agent.export.flat_controller import FlatController
from rkhs_pi_agent.export.graph import FLOAT, INT64, Node, in_order
from rkhs_pi_agent.export.interface import Interface
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array

OPSET = 13  # old enough for the runtimes of embedded boards


def onnx_model(controller: FlatController, interface: Interface) -> bytes:
    onnx = require("onnx", "export")
    helper, memory = onnx.helper, memory_size(controller)

    def ends(kind: int = FLOAT, **sizes: int) -> list[Any]:
        return [helper.make_tensor_value_info(name, kind, ["n", size]) for name, size in sizes.items() if size]

    nodes, constants = _serialised(onnx, controller_outputs(controller))
    inputs = ends(observation=controller.observation_size, memory=memory)
    outputs = ends(INT64 if controller.units.choices else FLOAT, action=controller.units.size) + ends(
        next_memory=memory
    )
    model = helper.make_model_gen_version(  # the oldest IR version that has the opset
        helper.make_graph(nodes, "policy", inputs, outputs, constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        producer_name="rkhs-pi",
        doc_string=" ".join([*interface.warnings, *interface.notes]),
    )
    names = {"observation_names": interface.observations, "action_names": interface.actions}
    helper.set_model_props(model, {key: json.dumps(each) for key, each in names.items()})
    onnx.checker.check_model(model, full_check=True)
    return bytes(model.SerializeToString())


def _serialised(onnx: Any, outputs: Mapping[str, Node]) -> tuple[list[Any], list[Any]]:
    """The graph's nodes and its constants. A table that is used twice is stored once."""
    names: dict[Node, str] = {}
    constants: dict[Any, Any] = {}
    nodes: list[Any] = []

    def name_of(value: Node | Array) -> str:
        if isinstance(value, Node):
            return names[value]
        tensor = onnx.numpy_helper.from_array(value, f"constant_{len(constants)}")
        return str(constants.setdefault((value.dtype, value.shape, value.tobytes()), tensor).name)

    for each in in_order(outputs.values()):
        names[each] = f"{each.operator.lower()}_{len(nodes)}" if each.inputs else each.operator
        if inputs := [name_of(value) for value in each.inputs]:
            nodes.append(onnx.helper.make_node(each.operator, inputs, [names[each]], **each.attributes))
    nodes += [onnx.helper.make_node("Identity", [names[each]], [name]) for name, each in outputs.items()]
    return nodes, list(constants.values())

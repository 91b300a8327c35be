"""A `FlatController` as a graph, from "observation" and any "memory" to "action" and "next_memory".

A row of the memory holds the last action in the environment's units, whether that is known, and whether a step has been
taken. Then come each readout's last levels and its past changes. An episode starts from zeros.
"""

import numpy as np

from rkhs_pi_agent.export.flat_controller import ActionUnits, FlatController, FlatFilter, FlatGuard, FlatReadout
from rkhs_pi_agent.export.graph import FLOAT, Node, joined, node, where
from rkhs_pi_agent.export.policy_graph import affine, policy_outputs, wrapped
from rkhs_pi_agent.numerics.arrays import Array


def memory_size(controller: FlatController) -> int:
    pasts = sum(len(each.centre) + len(each.lagged) for each in controller.readouts.values())
    return controller.units.size + 2 + pasts if controller.has_memory else 0


def controller_outputs(controller: FlatController) -> dict[str, Node]:
    observation, filter_ = node("observation"), controller.filter
    memory = _Memory(observation, controller.units)
    state = _filtered(filter_, controller.origin, memory) if filter_ else observation - controller.origin
    scaled = policy_outputs(controller.policy, state, observation)
    units = controller.units
    if units.choices:
        action = node("ArgMax", scaled.columns(units.choices.table), axis=2, keepdims=0) + units.bounds[0].astype(int)
        remembered = {"next_memory": memory.after(node("Cast", action, to=FLOAT))} if controller.has_memory else {}
        return {"action": action} | remembered
    if filter_ and filter_.rate is not None:
        scaled = memory.known_action(filter_.readout) + scaled * filter_.rate
    if controller.has_memory:
        scaled = _within_limits(controller, memory, scaled)
    action = (scaled * units.radius + units.centre).clip(*units.bounds)
    return {"action": action} | ({"next_memory": memory.after(action)} if controller.has_memory else {})


class _Memory:
    """Takes the input's columns in turn, and gathers what replaces them."""

    def __init__(self, observation: Node, units: ActionUnits) -> None:
        self.observation, self._taken = observation, 0
        self._input = node("memory")
        self._pasts: list[Node] = []
        self.action = _scaled(self._take(units.size), units)
        self.has_action, self._has_begun = self._take(1), self._take(1)

    def known_action(self, readout: FlatReadout) -> Node:
        return where(self.has_action, self.action, readout.resting)

    def read(self, readout: FlatReadout) -> Node:
        levels = joined(self.observation, self.known_action(readout))
        before = where(self._has_begun, self._take(len(readout.centre)), levels)
        self._pasts.append(levels)
        outputs = affine(readout.levels, levels - readout.centre)
        if not len(readout.lagged):
            return outputs
        changes = joined(_change(readout, before, levels), self._take(len(readout.lagged)))
        self._pasts.append(past := changes.columns(_shift(readout)))
        return outputs + past @ readout.lagged

    def after(self, action: Node) -> Node:
        one = self._has_begun.clip(1.0, 1.0)
        return joined(action, one, one, *self._pasts)

    def _take(self, count: int) -> Node:
        self._taken += count
        return self._input.columns(np.arange(self._taken - count, self._taken))


def _scaled(action: Node, units: ActionUnits) -> Node:
    if units.choices:
        return node("Cast", node("Equal", action.columns(units.choices.owners), units.option_values), to=FLOAT)
    return ((action - units.centre) * units.factors).clip(-1.0, 1.0)


def _shift(readout: FlatReadout) -> Array:
    """Which of the newest changes, followed by the past ones, make the next past."""
    sources = len(readout.depths) + np.arange(len(readout.lagged)) - 1
    sources[(np.cumsum(readout.depths) - readout.depths)[readout.channels]] = readout.channels
    return sources


def _change(readout: FlatReadout, before: Node, after: Node) -> Node:
    changes, (first, second) = wrapped(after - before, readout.periods), readout.circles.T
    if not len(first):
        return changes
    turns = before.columns(first) * after.columns(second) - before.columns(second) * after.columns(first)
    return _replaced(changes, len(readout.centre), second, turns)


def _filtered(filter_: FlatFilter, origin: Array, memory: _Memory) -> Node:
    readout, observation, size = filter_.readout, memory.observation, len(origin)
    outputs = memory.read(readout)
    expected = observation - origin + outputs.columns(np.arange(size))
    if len(readout.circles):
        expected = _replaced(expected, size, readout.circles.T.ravel(), _turned(readout.circles, observation, outputs))
    rest = [outputs.columns(np.arange(size, len(readout.levels)))] if len(readout.levels) > size else []
    if len(filter_.tracked):
        tracked, set_points = filter_.tracked.T
        rest.append(expected.columns(tracked) - (observation.columns(set_points) - origin[tracked]))
        expected *= ~np.isin(np.arange(size), set_points)
    if filter_.rate is not None:
        rest.append(memory.known_action(readout))
    return joined(expected, *rest)


def _turned(circles: Array, observation: Node, outputs: Node) -> Node:
    """The pairs' cosines, and then their sines. ONNX has no atan2; the small number gives (0, 0) its angle of zero."""
    x, y = observation.columns(circles[:, 0]) + 1e-18, observation.columns(circles[:, 1])
    turns, length = outputs.columns(circles[:, 1]), node("Sqrt", x * x + y * y)
    cosine, sine = node("Cos", turns) / length, node("Sin", turns) / length
    return joined(x * cosine - y * sine, x * sine + y * cosine)


def _replaced(values: Node, size: int, columns: Array, new: Node) -> Node:
    sources = np.arange(size)
    sources[columns] = size + np.arange(len(columns))
    return joined(values, new).columns(sources)


def _within_limits(controller: FlatController, memory: _Memory, scaled: Node) -> Node:
    reach = where(memory.has_action, 2.0 if controller.max_rate is None else controller.max_rate, 2.0)
    low, high = node("Max", memory.action - reach, -1.0), node("Min", memory.action + reach, 1.0)
    scaled = scaled.clip(low, high)
    if guard := controller.guard:
        return _guarded(guard, memory.read(guard.excess), scaled, low, high)
    return scaled


def _guarded(guard: FlatGuard, excess: Node, scaled: Node, low: Node, high: Node) -> Node:
    for _ in range(guard.rounds):
        breaches = excess + scaled @ guard.slopes.T
        slopes = node("Gather", guard.slopes, node("ArgMax", breaches, axis=1, keepdims=0))
        scaled = (scaled - node("Max", node("ReduceMax", breaches, axes=[1]), 0.0) * slopes).clip(low, high)
    return scaled

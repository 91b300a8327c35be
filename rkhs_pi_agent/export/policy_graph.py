"""A `FlatPolicy` as a graph."""

from typing import Any

import numpy as np

from rkhs_pi_agent.export.flat_policy import FlatPolicy, Inputs, Kernels, Schedule
from rkhs_pi_agent.export.graph import INT64, Node, joined, node, where
from rkhs_pi_agent.numerics.arrays import Array


def policy_outputs(policy: FlatPolicy, state: Node, observation: Node) -> Node:
    step = _step(policy.schedule, observation) if policy.schedule else None
    encoded = _encoded(policy.inputs, state)
    outputs = _expansion(policy, encoded, step)
    if policy.at_rest is not None:
        outputs -= _expansion(policy, encoded * policy.at_rest, step)
    if regulator := policy.regulator:
        distance = node("Min", node("ReduceSumSquare", affine(regulator.region, encoded), axes=[1]), 1e9)
        outputs += (affine(regulator.gain, encoded) - outputs) / (distance * distance + 1.0)
    return outputs.clip(-1.0, 1.0) if policy.is_clipped else outputs


def affine(matrix: Array, inputs: Node) -> Node:
    """`matrix` [inputs; 1]."""
    return inputs @ matrix[:, :-1].T + matrix[:, -1]


def wrapped(changes: Node, periods: Array) -> Node:
    if not periods.any():
        return changes
    return changes - node("Round", changes * (1 / np.where(periods > 0, periods, np.inf))) * periods


def _step(schedule: Schedule, observation: Node) -> Node:
    steps = (observation.columns(schedule.time_index) - float(schedule.clock.origin)) / float(schedule.clock.tick)
    return node("Cast", node("Round", steps.clip(0.0, len(schedule.bases) - 1.0)), to=INT64)


def _encoded(inputs: Inputs, state: Node) -> Node:
    own = state.columns(inputs.entries)
    values = own - inputs.centre
    if frames := inputs.frames:
        differences = wrapped(state.columns(frames.newer) - own, frames.periods)
        values = where(frames.mask, node("Where", node("Equal", own, frames.padding), 0.0, differences), values)
    values *= inputs.factors
    if inputs.angles:
        plain = [values.columns(np.arange(inputs.plain))] if inputs.plain else []
        phases = values.columns(inputs.plain + np.arange(inputs.angles))
        values = joined(*plain, node("Cos", phases), node("Sin", phases))
    return values if inputs.bounds is None else values.clip(*inputs.bounds)


def _expansion(policy: FlatPolicy, features: Node, step: Node | None) -> Node:
    if policy.kernels:
        basis = node("Gather", policy.schedule.bases, step) if policy.schedule else None
        features = joined(_kernel(policy.kernels, features, basis), features)
    return _selected_affine(policy.weights, step, features)


def _kernel(kernels: Kernels, encoded: Node, basis: Node | None) -> Node:
    metrics, _, rank = kernels.landmarks.shape[1:]
    points = _selected_affine(kernels.projections, basis, encoded)
    if kernels.boxes is not None:
        points = points.clip(*(_selected(side, basis) for side in kernels.boxes.swapaxes(0, 1)))
    offsets = node("Reshape", points, [0, metrics, 1, rank]) - _selected(kernels.landmarks, basis)
    kernel = node("Reciprocal", node("Flatten", node("ReduceSumSquare", offsets, axes=[3])) + 1.0)
    return kernel if kernels.power == 1 else kernel * kernel


def _selected(table: Array, index: Node | None) -> Any:
    """Each observation's row of `table`, or with no `index` the only row."""
    return table[0] if index is None else node("Gather", table, index)


def _selected_affine(table: Array, index: Node | None, inputs: Node) -> Node:
    if index is None:
        return affine(table[0], inputs)
    product = node("Unsqueeze", inputs, [1]) @ _selected(table[..., :-1].mT, index)
    return node("Squeeze", product, [1]) + _selected(table[..., -1], index)

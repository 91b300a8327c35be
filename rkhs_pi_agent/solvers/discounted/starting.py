"""The policy that an iteration starts from: the last one, carried over to the present model's coordinates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.numerics.arrays import Array, spread
from rkhs_pi_agent.numerics.expansion.fitting import Posterior, fit_expansion
from rkhs_pi_agent.numerics.expansion.function import LANDMARKS_PER_METRIC, KernelExpansion
from rkhs_pi_agent.solvers.discounted.actor import Actor
from rkhs_pi_agent.solvers.discounted.origins import Origins
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy

BUFFERED_PER_STEP = 60  # of the descent that carries a policy over: more data has taught it more

Examples = Callable[[], tuple[Array, Array, Array]]
"""Encoded states, (d, n), with a policy's actions, (k, n), and values, (1, n)."""


def passive_policy(model: PlantModel, value: float = 0.0) -> StationaryPolicy:
    """No action, and the same `value` everywhere."""
    size, moves = len(model.domain.low), model.moves
    kernel = KernelExpansion.constant(size, np.zeros(len(model.transition.outputs.centre) - size))
    actor = Actor(kernel, transient=moves.transient if moves and len(moves.errors) else None)
    constant = KernelExpansion.constant(size, np.array([value]))
    return StationaryPolicy(model.encoding, model.domain.low, model.domain.high, actor, constant, 1.0)


def starting_policy(
    model: PlantModel,
    origins: Origins,
    last: StationaryPolicy | None,
    examples: Examples | None,
    metrics: int,
    rng: np.random.Generator,
) -> StationaryPolicy:
    """The `last` policy, with room to improve. Given its `examples`, it is fitted to them on new metrics."""
    states, passive = origins.buffered(4_096), passive_policy(model)
    last = last or passive
    pair, regulator = [last.actor.kernel, last.value], last.actor.regulator
    if examples:
        known, *targets = examples()
        steps = len(origins) // BUFFERED_PER_STEP
        pair, regulator = [_distilled(known, each, metrics, steps, rng) for each in targets], None
    kernel, value = (
        each.rescaled(states.mean(axis=1), spread(states)).grown(metrics, states, None, rng) for each in pair
    )
    return replace(passive, actor=replace(passive.actor, kernel=kernel, regulator=regulator), value=value)


def metrics_for(dimensions: int, rank: int | None, growth: float = 1) -> int:
    return -(-rank // LANDMARKS_PER_METRIC) if rank else int(growth * np.clip(dimensions // 2 + 2, 4, 8))


def _distilled(states: Array, targets: Array, metrics: int, steps: int, rng: np.random.Generator) -> KernelExpansion:
    """Descent alone leaves errors that would lose what the old policy could do, so a ridge solution follows it."""
    fitted = fit_expansion(None, states, targets, rng, metrics=metrics, steps=steps)
    refinement = Posterior.of(fitted, states, targets - fitted(states), np.ones(states.shape[1]), ridge=1.0).mean
    return fitted.with_weights(fitted.weights + refinement)

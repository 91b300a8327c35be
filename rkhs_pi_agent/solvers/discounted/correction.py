"""The doubly robust correction of `solvers/correction.py`, on the windows of a discounted problem."""

import numpy as np

from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.solvers.correction import regress_errors
from rkhs_pi_agent.solvers.discounted.actor import Actor
from rkhs_pi_agent.solvers.discounted.path_integral import Objective


def window_errors(objective: Objective, value: KernelExpansion, windows: Windows, rng: np.random.Generator) -> Array:
    """δ of each window, for a discounted problem."""
    model, discount = objective.model, objective.discount
    step = model.step(windows.states, windows.actions, objective.reward, model.draw(len(windows), rng))
    modelled = step.rewards + discount * step.survival * value(step.next_states)[0]
    rewards = np.where(np.isfinite(windows.rewards) & (model.reward is not None), windows.rewards, step.rewards)
    next_states = model.domain.project(windows.next_states.copy())
    return rewards + discount * ~windows.terminated * value(next_states)[0] - modelled


def discounted_correction(
    objective: Objective,
    actor: Actor,
    value: KernelExpansion,
    windows: Windows,
    ratios: Array,
    rng: np.random.Generator,
) -> tuple[KernelExpansion, float]:
    """On the `value`'s own features; and how much it is trusted."""
    errors = window_errors(objective, value, windows, rng)
    offsets = windows.actions - actor(windows.states).clip(-1, 1)
    weights, trust = regress_errors(value.features(windows.states), offsets, errors, ratios)
    return value.with_weights(weights[None]), trust

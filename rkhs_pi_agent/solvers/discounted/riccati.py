"""The discounted recursion in closed form, for linear dynamics and a quadratic reward.

The path integral is then Gaussian. With z = [x; 1; u], [x′; 1] = F z and r = zᵀ R z, V = [x; 1]ᵀ P [x; 1] solves

    Q = R + γ Fᵀ P F,    K = −Q_uu⁻¹ Q_ux,    P = Q_xx + Q_xu K,    u = K [x; 1]

The action's bounds are ignored, and the reward may be only roughly quadratic, so the result is only a candidate.
"""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.discounted.plant import Reward
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.numerics.expansion.fitting import fit_expansion
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.polynomials import fit_quadratic_form, quadratic_form
from rkhs_pi_agent.numerics.robust import robust_least_squares
from rkhs_pi_agent.solvers.discounted.origins import Origins
from rkhs_pi_agent.solvers.discounted.path_integral import Objective, simulate
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy


def or_riccati(
    policy: StationaryPolicy, objective: Objective, sample: Sample, origins: Origins, rng: np.random.Generator
) -> StationaryPolicy:
    """Riccati's solution, unless `policy` beats it on the model by more than chance and the model's errors explain."""
    model, sample = objective.model, sample[evenly(len(sample), 10_000)]
    discount = objective.discount ** (1 / model.repeat)
    moves = model.encoding(sample.states), sample.actions.T.astype(np.float32), model.encoding(sample.next_states)
    reward = _regulating(objective.reward, moves[0], sample.first) if model.termination else objective.reward
    if (solution := solve_riccati(*moves, reward, discount)) is None:
        return policy
    actor, starts = KernelExpansion.affine(solution[0]), origins.buffered(48)
    starts[:, :40] = model.encoding(rng.choice(sample.starts, 40))
    if model.termination is None:  # a high gain may be unstable if its action is held
        objective = replace(objective, model=replace(model, repeat=1), discount=discount)
    steps, seed = min(round(2 / (1 - objective.discount)), 100), int(rng.integers(2**32))
    iterated, exact = (simulate(objective, each, starts, steps, seed) for each in (policy.actor, actor))
    lead = iterated - exact
    predicted = policy.value(starts).mean() * (1 - objective.discount**steps)
    if predicted > exact.mean() + abs(exact.mean()) and model.termination:
        return policy  # its pay-off may lie beyond the last simulated step
    if lead.mean() > 2 * lead.std() / np.sqrt(len(lead)) + 0.02 * iterated.std():
        return policy
    if model.termination:
        return replace(policy, actor=actor)
    states = np.hstack([origins.buffered(1_024), origins.draw(1_024)])
    value = fit_expansion(None, states, quadratic_form(solution[1], states)[None], rng, metrics=2, steps=0)
    return replace(policy, actor=actor, value=value, form=solution[1])


def _regulating(reward: Reward, states: Array, first: Array) -> Reward:
    """Riccati's equation knows no termination, so a cost for straying from the starts stands in for its risk."""
    home, scale = states[:, first | ~first.any()].mean(axis=1, keepdims=True), spread(states)[:, None]

    def regulating(next_states: Array, increments: Array, actions: Array) -> Array:
        rewards = reward(next_states, increments, actions)
        straying = np.mean(((next_states - home) / scale) ** 2, axis=0) + np.mean(actions**2, axis=0)
        return rewards - np.abs(rewards).mean() * straying

    return regulating


def solve_riccati(
    states: Array, actions: Array, next_states: Array, reward: Reward, discount: float
) -> tuple[Array, Array] | None:
    """From steps as columns: K and P such that u = K [x; 1] and V = [x; 1]ᵀ P [x; 1]. None if V has no bound."""
    size, ones = len(states) + 1, np.ones(states.shape[1])
    inputs = np.vstack([states, ones, actions])
    dynamics = np.eye(size, len(inputs))
    dynamics[:-1] += robust_least_squares(inputs, next_states - states)
    expected = (dynamics[:-1] @ inputs).astype(np.float32)
    rewards = reward(expected, expected - states, actions)
    if (form := fit_quadratic_form(np.vstack([states, actions]), rewards)) is None:
        return None
    order = np.r_[: size - 1, len(form) - 1, size - 1 : len(form) - 1]  # from [x; u; 1] to [x; 1; u]
    form, value = form[np.ix_(order, order)], np.zeros((size, size))
    for _ in range(min(round(8 / (1 - discount)), 2_000)):
        total = form + discount * dynamics.T @ value @ dynamics
        if not np.abs(total).max() < 1e100 or np.linalg.eigvalsh(total[size:, size:])[-1] > 1e-6 * np.abs(total).max():
            return None
        gain = -np.linalg.pinv(total[size:, size:], hermitian=True) @ total[size:, :size]
        value, before = total[:size, :size] + total[:size, size:] @ gain, value
        value = (value + value.T) / 2
        if np.allclose(value[:-1], before[:-1], rtol=1e-6, atol=0):
            break
    value[-1, -1] += (value - before)[-1, -1] * discount / (1 - discount)
    return gain, value

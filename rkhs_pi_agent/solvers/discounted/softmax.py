"""One step of the discounted recursion for discrete actions, where the path integral is a softmax.

From each origin x goes a path for each option a: it takes a, and then follows the policy π. With S(a) its discounted
reward plus the value at its end,

    p(a | x) ∝ exp(S(a) / λ(x))        V(x) = S of π's own option

The policy's kernel gives log odds, which descent moves towards p. Of several choices, a path changes only one, so there
are as many paths as options and not as their combinations. If all c choices then switched at once they would
overshoot, so they share one λ, and p has π to the power 1 − 1 / c as its prior.
"""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.solvers.discounted.actor import Actor
from rkhs_pi_agent.solvers.discounted.path_integral import Objective, Targets, run_paths


def softmax_integral(
    objective: Objective, actor: Actor, value: KernelExpansion, origins: Array, rng: np.random.Generator
) -> Targets:
    """As `path_integral`, with probabilities for actions."""
    choices, count = actor.choices, origins.shape[1]
    assert choices
    own = choices.picks(actor.kernel(origins).T)
    firsts, blocks = _alternatives(choices, own)
    once = replace(objective, paths=replace(objective.paths, fading=0.0))
    returns, values, reached = run_paths(once, actor, value, origins, firsts - firsts[:, :1], rng)
    scores = returns[blocks, np.arange(count)[:, None]]
    leads = choices.leads(scores)
    usual = choices.sums(choices.uniform * leads).max(axis=1, keepdims=True)
    temperatures = objective.paths.temperature * usual + 1e-6 * np.abs(returns[0, :, None]) + 1e-30
    inertia = (1 - 1 / len(choices.sizes)) * np.log(actor.probabilities(origins).T + 1e-3)
    probabilities = choices.softmax(inertia - leads / temperatures)
    importance = np.sqrt(returns.std(axis=0) + 1e-30)
    return Targets(origins, values, probabilities.T, temperatures[:, 0], importance, reached)


def near(targets: Targets, actor: Actor, distance: float) -> Targets:
    """With probabilities within about `distance` of the `actor`'s, so that only its doubtful choices can change."""
    assert actor.choices
    centres = actor.probabilities(targets.origins).T
    odds = targets.actions.T.clip(centres - distance, centres + distance)
    return replace(targets, actions=actor.choices.normalised(odds).T)


def _alternatives(choices: Choices, own: Array) -> tuple[Array, Array]:
    """The paths' first actions, (k, blocks, n), with the policy's `own` first; and each option's block, (n, k)."""
    sizes, others = np.array(choices.sizes), np.flatnonzero(choices.options)
    shifts = np.zeros((1 + len(others), len(sizes)), int)
    shifts[1 + np.arange(len(others)), choices.owners[others]] = choices.options[others]
    firsts = choices.one_hot(((own + shifts[:, None]) % sizes).reshape(-1, len(sizes)))
    needed = (choices.options - own[:, choices.owners]) % sizes[choices.owners]
    blocks = np.where(needed, (choices.firsts - np.arange(len(sizes)))[choices.owners] + needed, 0)
    return np.ascontiguousarray(firsts.T, np.float32).reshape(-1, len(shifts), len(own)), blocks

"""One step of the discounted recursion, by exponentially weighted paths through the model.

From each origin x go one path under the policy π and mirrored pairs of paths under π plus a fading offset ε. With
S a path's discounted reward plus the value V = λ log Ψ̄ at its end,

    u(x) = π(x) + Σ w ε / Σ w,    w = exp(S / λ(x))        V(x) = S of the unperturbed path

The weighted mean of S would do for V if the model were exact. It is not, and that mean selects for its errors.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.model.discounted.plant import PlantModel, Reward
from rkhs_pi_agent.numerics.arrays import Array, quantile
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.threads import together
from rkhs_pi_agent.solvers.discounted.actor import Actor
from rkhs_pi_agent.solvers.discounted.bonus import Bonus
from rkhs_pi_agent.solvers.discounted.prior import BehaviourPrior
from rkhs_pi_agent.tuning import TUNING, Paths

SHARE_SIZE = 9_000_000  # multiplications in a step of the model: for fewer, threads would mostly wait for the GIL


@dataclass(frozen=True)
class Objective:
    """What paths earn. Where the model's leverage is beyond its limit they end, in part, at `unknown_value`.

    That is at most `optimism` above their origin's value, or leaving the data would be the way out of any bad state.
    """

    model: PlantModel
    reward: Reward
    discount: float  # of one step of the model
    scale: float = 0.0  # the standard deviation of its reward
    bonus: Bonus = Bonus()  # in that scale  # noqa: RUF009
    prior: BehaviourPrior | None = None  # its cost is in that scale too
    unknown_value: float = 0.0
    optimism: float = 0.0
    runs_away: bool = False  # whether values have no floor
    step: float = 1.0  # the size of the actions that matter
    paths: Paths = TUNING.paths
    ceiling: float = np.inf  # no state is worth more
    correction: KernelExpansion | None = None  # what a step of the policy earns beyond the model's account

    def on_member(self, turn: int) -> "Objective":
        """With the ensemble's members by turns, so that the policy gains nothing by the errors of any one."""
        ensemble = self.model.ensemble
        return replace(self, model=replace(self.model, transition=ensemble[turn % len(ensemble)]))


@dataclass(frozen=True)
class Targets:
    origins: Array  # (d, n)
    values: Array  # (1, n)
    actions: Array  # (k, n), before clipping
    temperatures: Array  # (n,)
    importance: Array  # (n,): how much the action matters there
    reached: list[tuple[Array, Array]]  # states on the unperturbed paths, and the chances of getting there


def path_integral(
    objective: Objective, actor: Actor, value: KernelExpansion, origins: Array, rng: np.random.Generator
) -> Targets:
    """Targets for π and V at `origins`, (d, n). Paths come in a block of n for each ε, the unperturbed one first."""
    count, settings = origins.shape[1], objective.paths

    # 1. Draw the offsets ε: zero, then mirrored pairs.
    (narrow, wide), pairs = settings.offsets, min(len(actor.kernel.weights) + 1, settings.max_pairs)
    sizes = objective.step * narrow * (wide / narrow) ** (np.arange(pairs)[:, None] / max(pairs - 1, 1))
    draws = sizes * rng.standard_normal((len(actor.kernel.weights), len(sizes), count))
    offsets = np.concatenate([0 * draws[:, :1], draws, -draws], axis=1, dtype=np.float32)

    # 2. Run a path under π + ε for each.
    returns, values, reached = run_paths(objective, actor, value, origins, offsets, rng)

    # 3. Weight the offsets by exp(S / λ), for the policy's target.
    best = returns.max(axis=0)
    temperatures = settings.temperature * (best - quantile(returns.T, 0.5)) + 1e-6 * np.abs(best) + 1e-30
    weights = np.exp((returns - best) / temperatures)
    actions = actor(origins).clip(-1, 1) + (weights * offsets).sum(axis=1) / weights.sum(axis=0)
    importance = np.sqrt(returns.std(axis=0) + 1e-30)
    return Targets(origins, values, actions, temperatures, importance, reached)


def run_paths(
    objective: Objective, actor: Actor, value: KernelExpansion, origins: Array, offsets: Array, rng: np.random.Generator
) -> tuple[Array, Array, list[tuple[Array, Array]]]:
    """The returns S, (blocks, n), under `offsets`, (k, blocks, n), and the first block's values and states reached.

    The origins of a large model are cut into shares, which threads can run at once.
    """
    size = objective.model.transition.outputs.weights.size * offsets[0].size
    count = 4 if size > 8 * SHARE_SIZE else 2 if size > 2 * SHARE_SIZE else 1
    shares = [slice(*ends) for ends in pairwise(origins.shape[1] * at // count for at in range(count + 1))]
    results = together(
        partial(_run_share, objective, actor, value, origins[:, share], offsets[..., share], own_rng)
        for share, own_rng in zip(shares, [rng, *rng.spawn(count - 1)], strict=True)
    )
    returns, values, midway, midway_chances, last, last_chances = map(np.hstack, zip(*results, strict=True))
    return returns, values.clip(None, objective.ceiling), [(midway, midway_chances), (last, last_chances)]


def _run_share(
    objective: Objective, actor: Actor, value: KernelExpansion, origins: Array, offsets: Array, rng: np.random.Generator
) -> tuple[Array, ...]:
    """The returns and values, then the unperturbed paths' states and discounts, midway and at their end."""
    count, settings = origins.shape[1], objective.paths
    planned, blocks = actor(origins).clip(-1, 1), offsets.shape[1]
    unknown = np.tile(np.minimum(value(origins)[0] + objective.optimism, objective.unknown_value), blocks)
    paths = _Paths(np.tile(origins, blocks), np.zeros(blocks * count), np.ones(blocks * count, np.float32), unknown)
    estimates = []

    # Run every path under π + ε. Its return S is the mean of a short and a long bootstrapped estimate.
    for step in range(settings.perturbed_steps):
        actions = actor(paths.states).clip(-1, 1) if step else np.tile(planned, blocks)
        paths = _advance(paths, actions + settings.fading**step * offsets.reshape(actions.shape), count, objective, rng)
        if step + 1 in (settings.perturbed_steps // 2, settings.perturbed_steps):
            estimates.append(paths.earned + paths.discounts * value(paths.states)[0])
    returns = np.mean(estimates, axis=0).reshape(blocks, count)

    # Run the unperturbed paths further, for the value's target.
    paths = midway = paths.first(count)
    for _ in range(settings.perturbed_steps, settings.steps):
        paths = _advance(paths, actor(paths.states), count, objective, rng)
    values = (estimates[-1][:count] + paths.earned + paths.discounts * value(paths.states)) / 2
    return returns, values, midway.states, midway.discounts, paths.states, paths.discounts


class _Paths(NamedTuple):
    states: Array  # (d, n): where they have got to
    earned: Array  # (n,): their discounted reward so far
    discounts: Array  # (n,): γ to the power of the steps so far, times the chance of going on
    unknown: Array  # (n,): what they are worth if they leave the data

    def first(self, count: int) -> "_Paths":
        return _Paths(*(each[..., :count] for each in self))


def _advance(paths: _Paths, actions: Array, count: int, objective: Objective, rng: np.random.Generator) -> _Paths:
    """One step of the model. Every block of `count` paths meets the same noise, and the first one's correction."""
    model, limit = objective.model, objective.model.transition.max_leverage
    actions = actions.clip(-1, 1)
    step = model.step(paths.states, actions, objective.reward, model.draw(count, rng, objective.paths.noise))
    trust = limit / np.maximum(step.leverage, limit)
    rewards = step.rewards + objective.scale * objective.bonus(np.minimum(step.leverage, limit), step.noise)
    if objective.prior:
        rewards -= objective.scale * objective.prior.cost(paths.states, actions)
    earned = paths.earned + paths.discounts * (trust * rewards + (1 - trust) * paths.unknown)
    if objective.correction:
        earned.reshape(-1, count)[:] += paths.discounts[:count] * objective.correction(paths.states[:, :count])
    discounts = paths.discounts * objective.discount * trust * step.survival
    return _Paths(step.next_states, earned, discounts, paths.unknown)

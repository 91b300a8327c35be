"""Targets for π from observed paths, which hold what the model gets wrong, such as a rare contact that pays.

With δ = r + γ V(x′) − V(x) for each window, and A′ and ρ′ the next window's advantage and importance ratio,

    A = δ + γ β (max(A′, 0) + min(ρ′, 1) min(A′, 0))

A loss further on counts as in Retrace (Munos et al. 2016), only as far as π would have acted alike. A gain counts in
full, since π may learn to act so. The greater a positive A, the more often the window is an origin, with its own action
as the target for π. This is self-imitation (Oh et al. 2018). V is left as it is there: A selects for V's own errors,
and would make them grow.
"""

from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, columns
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.solvers.discounted.path_integral import Objective, Targets
from rkhs_pi_agent.tuning import Imitation


@dataclass(frozen=True)
class ObservedPaths:
    windows: Windows
    following: Array  # (n,): the window that begins where each ends, or -1
    rewards: Array  # (n,): as the objective counts them
    ratios: Array  # (n,): ρ
    discount: float

    @classmethod
    def of(cls, objective: Objective, windows: Windows, successors: Array, ratios: Array) -> "ObservedPaths":
        """`successors` are those of the sample's rows."""
        model, beginning = objective.model, np.full(len(successors) + 1, -1)
        beginning[windows.rows[0]] = np.arange(len(windows))
        increments = (windows.next_states - windows.states) / model.repeat
        running = model.repeat * objective.reward(windows.next_states, increments, windows.actions)
        is_paid = windows.terminated & np.isfinite(windows.rewards) & (model.reward is not None)
        _, noise, leverage = model.transition(windows.states, windows.actions)
        bonus = objective.scale * objective.bonus(np.minimum(leverage, model.transition.max_leverage), noise)
        rewards = np.where(is_paid, windows.rewards, running) + bonus
        return cls(windows, beginning[successors[windows.rows.max(axis=0)]], rewards, ratios, objective.discount)

    def advantages(self, value: KernelExpansion, settings: Imitation) -> Array:
        windows, decay = self.windows, self.discount * settings.trace * (self.following >= 0)
        errors = self.rewards + self.discount * ~windows.terminated * value(windows.next_states)[0]
        errors -= value(windows.states)[0]
        advantages, cuts = errors, np.minimum(self.ratios, 1)
        for _ in range(settings.steps):
            advantages = errors + decay * np.maximum(advantages, cuts * advantages)[self.following]
        return advantages

    def examples(self, value: KernelExpansion, settings: Imitation) -> "Examples":
        advantages = self.advantages(value, settings)
        odds = np.cumsum(advantages.clip(0) ** 2, dtype=float)
        return Examples(self.windows, value(self.windows.states), odds)


@dataclass(frozen=True)
class Examples:
    windows: Windows
    values: Array  # (1, n)
    cumulative_odds: Array  # (n,)

    def added_to(self, targets: Targets, count: int, ceiling: float, rng: np.random.Generator) -> Targets:
        if not self.cumulative_odds[-1] > 0:
            return targets
        chosen = np.searchsorted(self.cumulative_odds, self.cumulative_odds[-1] * rng.random(count))
        return replace(
            targets,
            origins=np.hstack([targets.origins, columns(self.windows.states, chosen)]),
            values=np.hstack([targets.values, columns(self.values, chosen).clip(None, ceiling)]),
            actions=np.hstack([targets.actions, columns(self.windows.actions, chosen)]),
            importance=np.append(targets.importance, np.full(count, targets.importance.mean())),
        )

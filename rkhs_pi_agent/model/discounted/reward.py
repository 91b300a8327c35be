"""The reward of one step, as a function of the next state, the increment that led there, and the action."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.encoding import Encoding
from rkhs_pi_agent.model.discounted.compression import Compression
from rkhs_pi_agent.model.discounted.set_points import SetPoints
from rkhs_pi_agent.numerics.arrays import Array, columns, evenly
from rkhs_pi_agent.numerics.expansion.descent import Rates
from rkhs_pi_agent.numerics.expansion.fitting import Posterior, fit_expansion, robust_counts
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.norms import fit_norm
from rkhs_pi_agent.numerics.polynomials import fit_quadratic_form, quadratic_form
from rkhs_pi_agent.numerics.robust import robust_least_squares


@dataclass(frozen=True)
class KernelReward:
    start: KernelExpansion | None  # as descent left it; None while every reward has been the same
    expansion: KernelExpansion  # of the reward plus the declared control cost
    low: float  # the range seen, which predictions keep to
    high: float
    control_cost: ActionCost | None
    set_points: SetPoints
    compression: Compression | None = None  # the scale that both expansions are on

    def __call__(self, next_states: Array, increments: Array, actions: Array) -> Array:
        """(d, n), (d, n), (k, n) -> (n,)."""
        rewards = self.expansion(_inputs(self.set_points, next_states, increments, actions))[0]
        rewards = (self.compression.undo(rewards) if self.compression else rewards).clip(self.low, self.high)
        return rewards - self.control_cost(actions.T) if self.control_cost else rewards


@dataclass(frozen=True)
class QuadraticReward:
    """Where a quadratic fits as well as the kernel, it is sharper at the optimum and right beyond the data."""

    form: Array  # of the state and the action
    of_next_state: bool

    def __call__(self, next_states: Array, increments: Array, actions: Array) -> Array:
        states = next_states if self.of_next_state else next_states - increments
        return quadratic_form(self.form, np.concatenate([states, actions]))


@dataclass(frozen=True)
class NormReward:
    """Minus a distance, and a cost of each action. A kernel would round off its kink, and misplace the optimum."""

    rows: Array  # of the state
    weights: Array  # of the actions, their squares, and one
    of_next_state: bool
    order: int = 2  # of the norm

    def __call__(self, next_states: Array, increments: Array, actions: Array) -> Array:
        offsets = self.rows[:, :-1] @ (next_states if self.of_next_state else next_states - increments)
        effort = self.weights[:-1] @ np.concatenate([actions, actions * actions]) + self.weights[-1]
        return effort - np.linalg.norm(offsets + self.rows[:, -1:], self.order, axis=0)


LearnedReward = KernelReward | QuadraticReward | NormReward


def fit_reward(
    sample: Sample,
    encoding: Encoding,
    control_cost: ActionCost | None,
    set_points: SetPoints,
    new: int,
    last: LearnedReward | None,
    rng: np.random.Generator,
) -> LearnedReward:
    next_states, actions = encoding(sample.next_states), np.ascontiguousarray(sample.actions.T, np.float32)
    steps = next_states, next_states - encoding(sample.states), actions
    extremes = np.argsort(np.abs(sample.costs - np.median(sample.costs)))[-20:]  # a quadratic would ignore rare ones
    few = np.union1d(evenly(len(sample), 2_000), extremes)
    tested, rewards = [columns(each, few) for each in steps], -sample.costs[few]

    def error(reward: LearnedReward) -> float:
        return float(np.sqrt(np.mean((reward(*tested) - rewards) ** 2)))

    states = tested[0] - tested[1], tested[0]
    forms = [fit_quadratic_form(np.vstack([x, tested[2]]), rewards) for x in states]
    shapes: list[LearnedReward] = [QuadraticReward(form, bool(at)) for at, form in enumerate(forms) if form is not None]
    if len(set_points.differences):
        shapes += [_absolute_errors(set_points, x, tested[2], rewards, bool(at)) for at, x in enumerate(states)]
    exact = 1e-4 * rewards.std()
    if shapes and min(map(error, shapes)) > exact and (not isinstance(last, KernelReward) or last.start is None):
        norms = [fit_norm(x, np.vstack([tested[2], tested[2] ** 2]), rewards) for x in states]
        shapes += [NormReward(*norm, bool(at)) for at, norm in enumerate(norms) if norm]
    shape = min(shapes, key=error, default=None)
    if shape and error(shape) < exact:
        return shape
    earlier = last if isinstance(last, KernelReward) else None
    kernel = _fit_kernel(_inputs(set_points, *steps), sample, control_cost, set_points, new, earlier, rng)
    return shape if shape and kernel.start and error(shape) < error(kernel) else kernel


def _absolute_errors(
    set_points: SetPoints, states: Array, actions: Array, rewards: Array, of_next_state: bool
) -> NormReward:
    """A weighted sum of the errors' sizes, which is how most loops are scored."""
    rows = np.hstack([set_points.differences, -set_points.offsets])
    sizes = np.abs(rows[:, :-1] @ states + rows[:, -1:])
    design = np.vstack([-sizes, actions, actions**2, np.ones(len(rewards))])
    of_errors, weights = np.split(robust_least_squares(design, rewards[None])[0], [len(rows)])
    rows = of_errors.clip(0)[:, None] * rows
    return NormReward(rows.astype(np.float32), weights.astype(np.float32), of_next_state, order=1)


def _fit_kernel(
    inputs: Array,
    sample: Sample,
    control_cost: ActionCost | None,
    set_points: SetPoints,
    new: int,
    last: KernelReward | None,
    rng: np.random.Generator,
) -> KernelReward:
    """Half of each batch is drawn by distance from the median reward, so that a rare one is not averaged away."""
    rewards = -sample.costs + (control_cost(sample.actions) if control_cost else 0)
    low, high = float(rewards.min()), float(rewards.max())
    if high - low <= 1e-6 * np.abs(sample.costs).max():
        constant = KernelExpansion.constant(len(inputs), rewards[:1])
        return KernelReward(None, constant, low, high, control_cost, set_points)
    if compression := Compression.of(rewards):
        rewards = compression(rewards)
    rarity = np.abs(rewards - np.median(rewards))
    start = fit_expansion(
        last.start if last and bool(last.compression) == bool(compression) else None,
        inputs,
        rewards[None],
        rng,
        metrics=4,
        steps=100 + min(new, 5_000) // 5,
        rates=Rates(metric_decay=0.1),  # most rewards depend on few dimensions
        odds=rarity + rarity.mean(),
    )
    errors = rewards - start(inputs)
    refinement = Posterior.of(start, inputs, errors, robust_counts(np.abs(errors[0]))).mean
    refined = start.with_weights(start.weights + refinement)
    return KernelReward(start, refined, low, high, control_cost, set_points, compression)


def _inputs(set_points: SetPoints, next_states: Array, increments: Array, actions: Array) -> Array:
    return np.concatenate([next_states, increments, actions, actions * actions, set_points.error(next_states)])

"""The behaviour policy's noise: how large it is, and its draws."""

from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.data.behaviour import categorical_stds
from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.tuning import Exploration


class Spread(NamedTuple):
    """Of Ornstein-Uhlenbeck noise around a controller's actions."""

    std: float
    correlation: float = 0.0  # between one step's noise and the next's
    hold: int = 1  # the steps for which each of the controller's actions is kept


def undirected(model: PlantModel | None, settings: Exploration) -> Spread:
    """With no horizon, while there is no policy."""
    return Spread(settings.max_std, _correlation(model, settings) if model else settings.correlation)


def around_policy(model: PlantModel, actions: int, seen: int, settings: Exploration) -> Spread:
    """With no horizon. The noise's deviation sweeps its range evenly on a log scale, by the golden ratio.

    Mostly the policy's action is held as the model holds it, so that whatever the plan counts on gets tried.
    Under a sparse reward, noise can break a fruitless cycle that `predict` would stay in, so some periods have little.
    Under a dense one, many `actions` share the variance of two, since it is their noise together that upsets a plant.
    """
    period, correlation = seen // settings.period, _correlation(model, settings)
    phase = period * (5**0.5 - 1) / 2 % 1
    if model.moves:
        low, high = settings.move_stds
        return Spread(min(low * (high / low) ** phase, 0.6 * float(model.moves.rate.min())))
    if phase < min(model.sparsity, settings.quiet_share):
        return Spread(settings.quiet_std, correlation)
    low = settings.min_std_at_risk if model.termination else settings.min_std
    std = max(actions / 2, 1) ** ((model.sparsity - 1) / 2) * low * (settings.max_std / low) ** phase
    return Spread(std, correlation, model.repeat if period % 4 < 3 else 1)


def _correlation(model: PlantModel, settings: Exploration) -> float:
    """On a plant that answers within one step, lasting noise finds a rare reward, and otherwise only upsets it."""
    if model.repeat == 1:
        return settings.correlation * model.sparsity
    return float(settings.correlation ** (1 / model.repeat))


class Noise:
    """Ornstein-Uhlenbeck noise for several environments at once."""

    def __init__(self, shape: tuple[int, int], rng: np.random.Generator) -> None:
        self._rng = rng
        self._carried = np.zeros(shape)  # in standard deviations
        self._means, self._held = np.zeros(shape), np.zeros(shape[0], int)

    def perturb(
        self, means: Array, std: Array | float, correlation: float, hold: int = 1
    ) -> tuple[Array, Array, Array]:
        """Draw actions; also give the means and deviations of their Gaussians, given the noise so far."""
        means = self._holding(means, hold)
        shift, innovation = correlation * self._carried, np.sqrt(1 - correlation**2)
        self._carried = shift + innovation * self._rng.standard_normal(means.shape)
        return means + std * self._carried, means + std * shift, np.full(means.shape, std * innovation)

    def restart(self, rows: Array) -> None:
        self._carried[rows] = self._held[rows] = 0

    def _holding(self, means: Array, hold: int) -> Array:
        self._held[self._held >= hold] = 0
        self._means = np.where(self._held[:, None] > 0, self._means, means)
        self._held += 1
        return self._means


class ChoiceNoise(Noise):
    """For discrete actions: ε-greedy with ε = `std`, where a random option may be kept for several steps.

    Each choice is either left to the policy or overruled by an option. With the chance `correlation`, that stays so.
    """

    def __init__(self, count: int, choices: Choices, rng: np.random.Generator) -> None:
        super().__init__((count, len(choices.owners)), rng)
        self._choices = choices

    def perturb(
        self, means: Array, std: Array | float, correlation: float, hold: int = 1
    ) -> tuple[Array, Array, Array]:
        """Draw around the probabilities `means`; also give the draws' own, given the noise so far."""
        choices, means, chance = self._choices, self._holding(means, hold), np.minimum(std, 1)
        overruling = correlation * self._carried + (1 - correlation) * chance * choices.uniform
        probabilities = overruling + (1 - choices.sums(overruling)[:, choices.owners]) * means
        actions = choices.draw(probabilities, self._rng)
        odds = choices.sums(actions * overruling) / choices.sums(actions * probabilities)
        self._carried = actions * (self._rng.random(odds.shape) < odds)[:, choices.owners]
        return actions, probabilities, categorical_stds(probabilities)

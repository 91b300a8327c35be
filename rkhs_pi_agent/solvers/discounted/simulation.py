"""Running several actors on the model, from the same states and under the same noise."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.discounted.path_integral import Objective


class Simulated(NamedTuple):
    """Each is (actors, n)."""

    returns: Array
    moves: Array  # the mean size of the policy's outputs, as applied
    squared_moves: Array  # their discounted sum of squares


def simulate(
    objective: Objective, actors: Sequence[Callable[[Array], Array]], starts: Array, steps: Array | float, seed: int
) -> Simulated:
    """Paths from `starts`, (d, n), for `steps` of the model: one number or one for each, whole or not."""
    model, rng, count = objective.model, np.random.default_rng(seed), starts.shape[1]
    states, steps = np.tile(starts, len(actors)), np.tile(np.broadcast_to(steps, count), len(actors))
    earned, moved, squared = np.zeros((3, len(steps)))
    discounts = np.ones(len(steps))
    for done in range(int(np.ceil(steps.max()))):
        blocks = (actor(states[:, at * count : (at + 1) * count]) for at, actor in enumerate(actors))
        actions = np.hstack(list(blocks), dtype=np.float32).clip(-1, 1)
        step = model.step(states, actions, objective.reward, model.draw(count, rng))
        weights = discounts * (steps - done).clip(0, 1)
        earned += weights * (step.rewards + objective.correction(states)[0] if objective.correction else step.rewards)
        if model.moves:
            moves = model.moves.rate * model.moves.applied(states, actions, model.repeat)[0]
            moved += np.abs(moves).mean(axis=0) * (steps > done)
            squared += weights * (moves**2).sum(axis=0)
        states, discounts = step.next_states, discounts * objective.discount * step.survival
        if discounts.max() < 1e-3:
            break
    return Simulated(*(each.reshape(len(actors), count) for each in (earned, moved / np.ceil(steps), squared)))

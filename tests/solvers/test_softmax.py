"""The solver for discrete actions, against dynamic programming on a grid."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.discounted.plant import fit_plant
from rkhs_pi_agent.solvers.discounted.iteration import solve_discounted
from rkhs_pi_agent.solvers.discounted.origins import Origins
from rkhs_pi_agent.solvers.discounted.path_integral import Objective
from rkhs_pi_agent.solvers.discounted.starting import metrics_for, starting_policy

GAMMA, GRID = 0.9, np.linspace(-2, 2, 401)


def step(states, actions, pushes, prices):
    """The higher of two hills is the further from most states, and a push has its price."""
    arrivals = (0.95 * states + actions @ pushes).clip(-2, 2)
    return arrivals, 0.6 * np.exp(-3 * (arrivals + 0.8) ** 2) + np.exp(-3 * (arrivals - 1.2) ** 2) - actions @ prices


def exact_returns(actions, plant):
    """Q*, (grid, actions), by value iteration."""
    arrivals, rewards = step(GRID[:, None], actions, *plant)
    returns = np.zeros(arrivals.shape)
    for _ in range(200):
        returns = rewards + GAMMA * np.interp(arrivals, GRID, returns.max(axis=1))
    return returns


@pytest.mark.parametrize(
    ("sizes", "pushes", "prices"),
    [((3,), [-0.3, 0, 0.3], [0.1, 0, 0.1]), ((2, 3), [0, 0.15, -0.3, 0, 0.2], [0, 0.05, 0.1, 0, 0.1])],
)
def test_it_finds_the_optimal_options_and_their_value(sizes, pushes, prices):
    rng, choices, plant, count = np.random.default_rng(0), Choices(sizes), (np.array(pushes), np.array(prices)), 1_500
    every = choices.one_hot(np.array(list(product(*map(range, sizes))))).astype(float)
    states, actions = rng.uniform(-2, 2, count), rng.choice(every, count)
    arrivals, rewards = step(states, actions, *plant)
    zeros, no = np.zeros(count, int), np.zeros(count, bool)
    sample = Sample(states[:, None], actions, actions, actions, -rewards, arrivals[:, None], zeros, ~no, no, zeros)
    model = fit_plant(sample, 1, None, None, count, rng)
    origins = Origins(model.encoding(sample.states), rewards, ~no, model.domain, rng)
    start = starting_policy(model, origins, None, None, metrics_for(1, None), rng)
    start = replace(start, actor=replace(start.actor, choices=choices))

    policy = solve_discounted(Objective(model, model.reward, GAMMA), origins, start, 80, 0.5, None, rng).policy

    exact, inner = exact_returns(every, plant), np.abs(GRID) < 1.8
    taken = (policy.act(GRID[:, None]) @ every.T).argmax(axis=1)
    regrets = (exact.max(axis=1) - exact[np.arange(len(GRID)), taken])[inner]
    assert regrets.mean() < 0.03 * (exact.max(axis=1) - exact.mean(axis=1))[inner].mean()
    values = policy.temperature * policy.log_psi(GRID[:, None])
    assert np.abs(values - exact.max(axis=1))[inner].mean() < 0.03 * exact.max()

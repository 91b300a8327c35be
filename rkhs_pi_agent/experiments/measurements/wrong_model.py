"""The error of V = λ log Ψ̄ against Monte Carlo, where the model is of one plant and the transitions of another."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.data.behaviour import policy_ratios
from rkhs_pi_agent.data.chains import successors
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.discounted.actor import Actor
from rkhs_pi_agent.solvers.discounted.iteration import solve_discounted
from rkhs_pi_agent.solvers.discounted.origins import Origins
from rkhs_pi_agent.solvers.discounted.path_integral import Objective
from rkhs_pi_agent.solvers.finite_horizon.planner import FinitePlanner
from rkhs_pi_agent.solvers.policy import Policy

HORIZON, GAMMA = 6, 0.8
STARTS = np.linspace(-0.6, 0.6, 7)
ROWS, NOISE = 6_000, 0.02
ACTION_MEAN, ACTION_STD = 0.4, 0.45  # far to one side of a good policy's actions
CLAIMED_MEANS = {
    "the model alone": None,
    "with the weights": ACTION_MEAN,
    "with a false behaviour policy": -ACTION_MEAN,
}

Plant = Callable[[Array, Array], Array]


def straight(x: Array, u: Array) -> Array:
    return 0.7 * x + 0.3 * u


def modelled(x: Array, u: Array) -> Array:
    return straight(x, u) + 0.15


def real(x: Array, u: Array) -> Array:
    """Off the actions that a good policy takes, it strays far from any plant that is linear in them."""
    return straight(x, u) + 0.5 * u**2


def with_a_horizon(seed: int) -> dict[str, float]:
    wrong, sample = _learner(modelled, HORIZON, seed).refit(), _learner(real, HORIZON, seed).sample()

    def error(claimed_mean: float | None) -> float:
        observed = None if claimed_mean is None else _claiming(sample, claimed_mean)
        planner = FinitePlanner(wrong.model, sample, HORIZON, None, np.random.default_rng(seed), observed)
        return _error(
            planner.solve(wrong.model.cost, planner.solve(wrong.model.cost, wrong.controller.policy)), HORIZON, 1
        )

    return {name: error(mean) for name, mean in CLAIMED_MEANS.items()}


def discounted(seed: int) -> dict[str, float]:
    wrong, sample = _learner(modelled, None, seed).refit(), _learner(real, None, seed).sample()
    model, objective = wrong.model, Objective(wrong.model, wrong.model.reward, GAMMA)
    sample = replace(sample, costs=-model.reward_scale(-sample.costs))
    windows = Windows.of(sample, successors(sample), model.encoding, model.repeat)

    def error(claimed_mean: float | None) -> float:
        rng = np.random.default_rng(seed)
        policy = wrong.controller.policy
        policy = replace(policy, actor=Actor(policy.actor.kernel.grown(2, windows.states, None, rng)))
        origins = Origins(windows.states, windows.rewards, sample.first, model.domain, rng)
        for _ in range(3):
            ratios = policy_ratios(_claiming(sample, claimed_mean or 0), policy.act(sample.states))
            observed = None if claimed_mean is None else (windows, ratios)
            policy = solve_discounted(objective, origins, policy, 25, 0.5, observed, rng).policy
        return _error(policy, 30, GAMMA)

    return {name: error(mean) for name, mean in CLAIMED_MEANS.items()}


def _learner(plant: Plant, horizon: int | None, seed: int) -> Any:
    """One that has observed the `plant`."""
    rng = np.random.default_rng(seed)
    x, u = rng.uniform(-1.2, 1.2, (ROWS, 1)), rng.normal(ACTION_MEAN, ACTION_STD, (ROWS, 1)).clip(-1, 1)
    y = plant(x, u) + NOISE * rng.standard_normal(x.shape)
    rewards, problem = _reward(y, u)[:, 0], dict[str, Any](gamma=GAMMA)
    if horizon:
        steps = rng.integers(horizon, size=ROWS)
        x, y, problem = np.c_[x, steps], np.c_[y, steps + 1], {"horizon": horizon, "time_index": 1, "control_cost": 1.0}
    spaces = Box(-9, 9, x.shape[1:], np.float64), Box(-1, 1, (1,), np.float64)
    agent = RKHSPI(observation_space=spaces[0], action_space=spaces[1], seed=seed, **problem)
    return agent.observe(x, u, rewards, y)._learner


def _claiming(sample: Sample, mean: float) -> Sample:
    return replace(sample, action_means=0 * sample.actions + mean, action_stds=0 * sample.actions + ACTION_STD)


def _error(policy: Policy, steps: int, discount: float) -> float:
    """The mean over `STARTS`, against 100 of the policy's paths from each on the real plant."""
    rng, x = np.random.default_rng(1), np.repeat(STARTS, 100)[:, None]
    returns = np.zeros(x.shape)
    for step in range(steps):
        u = policy.act(x, step)
        x = real(x, u) + NOISE * rng.standard_normal(x.shape)
        returns += discount**step * _reward(x, u)
    truth = returns.reshape(len(STARTS), -1).mean(axis=1)
    return float(np.abs(policy.temperature * policy.log_psi(STARTS[:, None], 0) - truth).mean())


def _reward(next_states: Array, actions: Array) -> Array:
    return -(next_states**2) - actions**2 / 2

"""One solve with no horizon: the sampled path integral, started from and finished by its Gaussian case."""

from dataclasses import replace
from functools import partial

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.behaviour import policy_ratios
from rkhs_pi_agent.data.chains import successors
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.solvers.discounted.iteration import Improvement, solve_discounted
from rkhs_pi_agent.solvers.discounted.observed import ObservedPaths
from rkhs_pi_agent.solvers.discounted.regulation import best_gaussian, first_as_good, with_regulator
from rkhs_pi_agent.solvers.discounted.starting import passive_policy
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.training.objective import (
    EXPLORING,
    FROM_A_LOG,
)
from rkhs_pi_agent.training.setup import Setup
from rkhs_pi_agent.training.warm_start import start_for


def improve(setup: Setup, last: Controller | None, iterations: int, max_step: float = np.inf) -> Improvement:
    """From the `last` controller's policy, by at most `max_step` in any action."""
    state, model, exploring = setup.modelling.state, setup.model, setup.regime is EXPLORING
    if not (exploring or state.cost or model.termination or np.ptp(setup.rewards)):
        policy = passive_policy(model, setup.rewards[0] / (1 - setup.discount))
        return Improvement(setup.in_users_units(policy).choosing(state.problem.spaces.choices), None, np.nan)
    earlier = last.policy if last and isinstance(last.policy, StationaryPolicy) else None
    if model.is_linear_quadratic and earlier and earlier.form is not None:  # the closed form is all but sure to stay
        iterations = 1 if exploring else state.tuning.schedule.min_iterations
    if setup.objective.prior or (model.is_linear_quadratic and setup.regime is FROM_A_LOG):
        iterations = min(iterations, state.tuning.schedule.max_iterations)
    improved = _iterated(setup, start_for(setup, last), iterations, max_step)
    if state.tuning.closed_form and not state.problem.spaces.choices and _may_regulate(setup, earlier):
        return improved._replace(policy=_regulated(setup, improved.policy))
    return improved


def _iterated(setup: Setup, start: StationaryPolicy, iterations: int, max_step: float) -> Improvement:
    """Descent is noisy, and may end on a fixed point that earns nothing. So a long solve keeps its best round."""
    tuning, observed = setup.modelling.state.tuning, _weighted(setup, start)
    rounds = 1 if setup.regime is EXPLORING or max_step < np.inf else min(1 + iterations // 40, 3)
    paths, objective, origins = _observed_paths(setup, start), setup.objective, setup.origins
    solve = partial(solve_discounted, objective, origins, max_step=max_step, settings=tuning.iteration, paths=paths)
    results: list[Improvement] = []  # the latest first
    for _ in range(rounds):
        results.insert(0, solve(start, iterations // rounds, setup.attitude.optimism, observed, setup.rng))
        start = results[0].policy
    if rounds == 1 or setup.objective.prior:
        return results[0]
    starts = np.hstack([setup.starts[:, :32], setup.origins.buffered(64)])
    actors = [each.policy.actor for each in results]
    return results[first_as_good(setup.objective, actors, starts, tuning.regulation, setup.rng)]


def _may_regulate(setup: Setup, earlier: StationaryPolicy | None) -> bool:
    """While exploring, a policy that seeks rewards or the model's gaps is not given up for a local one."""
    model = setup.model
    if setup.regime is not EXPLORING:
        return bool(model.termination) or not (setup.regime is FROM_A_LOG and setup.objective.prior)
    if (filter_ := setup.modelling.filter) and not filter_.predicts:
        return False  # the plant is far from linear, so the kernel must go on learning even while it is behind
    was_chosen = earlier and not earlier.actor.kernel.metrics
    is_plain = model.transition.is_linear and np.ptp(setup.rewards) > 0
    return bool(model.termination or is_plain or was_chosen or setup.tracker)


def _regulated(setup: Setup, policy: StationaryPolicy) -> StationaryPolicy:
    state, model = setup.modelling.state, setup.model.at_single_steps()
    objective, settings = (
        replace(setup.objective, model=model, discount=setup.discount**model.repeat),
        state.tuning.regulation,
    )
    gaussian = setup.tracker.gaussian if setup.tracker else None
    if not state.problem.requirements.track:
        windows = setup.windows if model.repeat == setup.model.repeat else setup.windows_of(model.repeat)
        windows = windows[np.flatnonzero(windows.full)]
        gaussian = best_gaussian(objective, windows, policy.value(windows.states)[0], setup.starts, settings, setup.rng)
    if gaussian is None:
        return policy
    return with_regulator(policy, gaussian, objective, setup.origins, setup.starts, settings, setup.rng)


def _weighted(setup: Setup, policy: StationaryPolicy) -> tuple[Windows, Array] | None:
    """Some of the windows, and their importance ratios under `policy`."""
    if setup.modelling.state.settings.weights == "none":
        return None
    few = setup.windows[evenly(len(setup.windows), 6_000)]
    return few, _ratios(setup, policy, few)


def _observed_paths(setup: Setup, policy: StationaryPolicy) -> ObservedPaths | None:
    """Where a rough model may miss how a sparse reward was earned, and the agent is free to try that again."""
    state, model, windows = setup.modelling.state, setup.model, setup.windows
    is_free = not (setup.objective.prior or model.moves) and state.settings.weights != "none"
    if not (is_free and model.alternatives and model.has_sparse_reward):
        return None
    ratios = _ratios(setup, policy, windows)
    return ObservedPaths.of(setup.objective, windows, successors(setup.modelling.sample), ratios)


def _ratios(setup: Setup, policy: StationaryPolicy, windows: Windows) -> Array:
    rows, positions = np.unique(windows.rows, return_inverse=True)
    steps, positions = setup.modelling.sample[rows], np.where(windows.rows < 0, -1, positions)
    return policy_ratios(steps, policy.mean_action(steps.states), positions, policy.actor.choices)

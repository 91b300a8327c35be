"""The policy that a solve starts from."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logit

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.filtering.past import filtered
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.solvers.discounted.starting import metrics_for, passive_policy, starting_policy
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.training.objective import (
    FROM_A_LOG,
)
from rkhs_pi_agent.training.setup import Setup


def start_for(setup: Setup, last: Controller | None) -> StationaryPolicy:
    """The prior's mean, or else the last policy; with set points and no kernel yet, LQR."""
    state, model, examples = setup.modelling.state, setup.model, None
    policy = last.policy if last and isinstance(last.policy, StationaryPolicy) else None
    if (prior := setup.objective.prior) and (setup.regime is FROM_A_LOG or not policy):
        policy = _with_kernel(passive_policy(model), prior.mean)
    elif last and policy and not _carries_over(setup, last, policy):
        examples = partial(_examples, setup, last, policy)
    start = starting_policy(model, setup.origins, policy, examples, _metrics(setup), setup.rng)
    if setup.tracker and state.tuning.closed_form and not (policy and policy.actor.kernel.metrics):
        start = _with_kernel(start, KernelExpansion.affine(setup.tracker.gaussian.regulator.gain))
        start = starting_policy(model, setup.origins, start, None, _metrics(setup), setup.rng)
    return setup.in_users_units(start).choosing(state.problem.spaces.choices)


def _metrics(setup: Setup) -> int:
    modelling = setup.modelling
    return metrics_for(len(setup.model.domain.low), modelling.state.settings.rank, modelling.growth)


def _with_kernel(policy: StationaryPolicy, kernel: KernelExpansion) -> StationaryPolicy:
    return replace(policy, actor=replace(policy.actor, kernel=kernel))


def _carries_over(setup: Setup, last: Controller, policy: StationaryPolicy) -> bool:
    """Whether its coordinates and its metrics still serve. If not, a new one is fitted to its examples."""
    modelling, model, scaled = setup.modelling, setup.model, setup.in_users_units(policy)
    return (
        (model is modelling.last_model or model.age > 0)
        and last.filter == modelling.filter
        and policy.encoding.equals(model.encoding)
        and (policy.unit, policy.offset) == (scaled.unit, scaled.offset)
        and max(policy.actor.kernel.metrics, policy.value.metrics) <= _metrics(setup)
    )


def _examples(setup: Setup, last: Controller, policy: StationaryPolicy) -> tuple[Array, Array, Array]:
    """Under another filter, only the buffer has the same situations in both coordinates."""
    model, sample = setup.model, setup.modelling.state.sample
    if last.filter == setup.modelling.filter:
        points = np.hstack([setup.origins.buffered(4_096), setup.origins.draw(2_048)])
        states = model.encoding.decode(points)
    else:
        whole = sample, np.arange(len(sample))
        (old, old_rows), (new, new_rows) = (
            filtered(sample, each) if each else whole for each in (last.filter, setup.modelling.filter)
        )
        _, in_old, in_new = np.intersect1d(old_rows, new_rows, return_indices=True)
        few = evenly(len(in_old), 6_000)
        states, points = old.states[in_old[few]], model.domain.project(model.encoding(new.states[in_new[few]]))
    scaled = setup.in_users_units(policy)
    values = (policy.temperature * policy.log_psi(states) - scaled.offset) / scaled.unit
    actions = policy.mean_action(states).T
    return points, logit(actions.clip(0.01, 0.99)) if policy.actor.choices else actions, values[None]

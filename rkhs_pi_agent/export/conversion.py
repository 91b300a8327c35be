"""Each kind of policy as a `FlatPolicy`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.problem import Clock, Problem
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.export.flat_policy import ActionUnits, FlatPolicy, Frames, Inputs, Kernels, Schedule
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.nystrom import Basis
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.solvers.finite_horizon.look_ahead import Actor
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan
from rkhs_pi_agent.solvers.policy import Policy
from rkhs_pi_agent.storage.tree import Tree, from_table
from rkhs_pi_agent.storage.v1_policy import Version1Policy


@dataclass(frozen=True)
class RegressedPolicy:
    """The actors of a policy that may look ahead: one for each step."""

    actors: Sequence[Actor]
    is_distilled: bool  # whether `predict` improves on them by a look-ahead

    def act(self, states: Array, step: int) -> Array:
        return self.actors[min(step, len(self.actors) - 1)](states)


def exportable(policy: Policy) -> StationaryPolicy | RegressedPolicy:
    if isinstance(policy, StationaryPolicy):
        return policy
    if isinstance(policy, Plan):
        return RegressedPolicy(policy.actors, policy.looks_ahead)
    if isinstance(policy, Version1Policy) and not policy.arrays.get("psi"):
        plan = policy.arrays["look_ahead"]
        return RegressedPolicy(_version_1_actors(plan), bool(plan["looks_ahead"]))
    raise ValueError(
        "an agent of estimator='linear' cannot be exported, as it finds each action from Ψ̄ and holds no regressed "
        "policy: solve its transitions again with RKHSPI.load(path, estimator='log'), and export that agent"
    )


def flatten(policy: StationaryPolicy | RegressedPolicy, problem: Problem, clock: Clock) -> FlatPolicy:
    spaces, schedule, regulator, at_rest = problem.spaces, None, None, None
    if isinstance(policy, StationaryPolicy):
        inputs, kernels, weights = _from_stationary(policy)
        regulator = policy.actor.regulator
        if policy.actor.transient is not None:
            at_rest = policy.actor.at_rest(np.ones(inputs.size))
    else:
        entries = problem.states(np.arange(spaces.observation_size)[None])[0]
        inputs, kernels, weights, bases = _from_actors(policy.actors, entries)
        schedule = None if problem.time_index is None else Schedule(problem.time_index, clock, bases)
    units = ActionUnits(spaces.action_centre, spaces.action_radius, _action_bounds(spaces))
    return FlatPolicy(spaces.observation_size, inputs, kernels, schedule, weights, units, regulator, at_rest)


def _from_stationary(policy: StationaryPolicy) -> tuple[Inputs, Kernels | None, Array]:
    encoding, size = policy.encoding, len(policy.low)
    entries = np.append(np.flatnonzero(encoding.periods == 0), encoding.angles)
    factors = (~encoding.constant | (encoding.newer >= 0)) / encoding.unit
    factors[encoding.angles] *= 2 * np.pi / encoding.periods[encoding.angles]
    frames, older = None, encoding.newer[entries] >= 0
    if older.any():
        padding = np.nan_to_num(encoding.padding, nan=float(np.finfo(np.float32).max))
        parts = padding[entries], encoding.frame_periods[entries], older
        frames = Frames(encoding.newer[entries].clip(0), *(each.astype(np.float32) for each in parts))
    bounds = np.hstack([policy.low, policy.high]).T
    inputs = Inputs(entries, encoding.centre[entries], factors[entries], len(encoding.angles), bounds, frames)
    actor, kernels = policy.actor.kernel.rescaled(np.zeros(size), np.ones(size)), None
    if actor.metrics:
        landmarks = actor.landmarks.reshape(1, actor.metrics, -1, actor.landmarks.shape[1])
        kernels = Kernels(actor.projections[None], None, landmarks, power=2)
    return inputs, kernels, actor.weights[None]


def _from_actors(actors: Sequence[Actor], entries: Array) -> tuple[Inputs, Kernels, Array, Array]:
    """Bases with fewer landmarks than the largest are padded with landmarks of no weight."""
    bases = {id(actor.basis): actor.basis for actor in actors}
    centre = np.mean([basis.centre[:, 0] for basis in bases.values()], axis=0).astype(np.float32)
    count = max(len(basis.landmarks) for basis in bases.values())

    def whitening(basis: Basis) -> Array:
        return np.column_stack([basis.whitening, basis.whitening @ (centre - basis.centre[:, 0])])

    def padded(rows: Array) -> Array:
        return np.pad(rows, ((0, count - len(rows)), (0, 0)))

    kernels = Kernels(
        np.array([whitening(basis) / basis.length_scale for basis in bases.values()]),
        np.array([np.hstack([basis.low, basis.high]).T / basis.length_scale for basis in bases.values()]),
        np.array([[padded(basis.landmarks / basis.length_scale)] for basis in bases.values()]),
        power=1,
    )
    weights = np.array(
        [np.hstack([padded(each.weights).T, each.affine[1:].T @ whitening(each.basis)]) for each in actors]
    )
    weights[..., -1] += [actor.affine[0] for actor in actors]
    basis_of_step = np.array([list(bases).index(id(actor.basis)) for actor in actors])
    return Inputs(entries, centre, np.ones(len(entries)), 0, None), kernels, weights, basis_of_step


def _version_1_actors(plan: Tree) -> list[Actor]:
    bases = [
        Basis(row["centre"], row["whitening"], float(row["length_scale"]), row["low"], row["high"], row["landmarks"])
        for row in from_table(plan["bases"])
    ]
    return [Actor(bases[row["basis"]], row["affine"], row["weights"]) for row in from_table(plan["actors"])]


def _action_bounds(spaces: Spaces) -> Array:
    """Rounded inwards, since the nearest float32 may lie outside a float64 bound."""
    exact = np.array([spaces.action.low.ravel(), spaces.action.high.ravel()])
    rounded = exact.astype(np.float32)
    outside = (rounded < exact[0]) | (rounded > exact[1])
    return np.where(outside, np.nextafter(rounded, rounded[::-1]), rounded)

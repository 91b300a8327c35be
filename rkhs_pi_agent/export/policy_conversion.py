"""Each kind of policy as a `FlatPolicy`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.problem import Clock
from rkhs_pi_agent.export.flat_policy import FlatPolicy, Frames, Inputs, Kernels, Schedule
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

    source: Policy
    actors: Sequence[Actor]
    is_distilled: bool  # whether `predict` improves on them by a look-ahead

    @property
    def temperature(self) -> float:
        return self.source.temperature

    def act(self, states: Array, step: int) -> Array:
        return self.actors[min(step, len(self.actors) - 1)](states)

    def log_psi(self, states: Array, step: int) -> Array:
        return self.source.log_psi(states, step)


def exportable(policy: Policy) -> StationaryPolicy | RegressedPolicy:
    if isinstance(policy, StationaryPolicy):
        return policy
    if isinstance(policy, Plan):
        return RegressedPolicy(policy, policy.actors, policy.looks_ahead)
    if isinstance(policy, Version1Policy) and not policy.arrays.get("psi"):
        plan = policy.arrays["look_ahead"]
        return RegressedPolicy(policy, _version_1_actors(plan), bool(plan["looks_ahead"]))
    raise ValueError(
        "an agent of estimator='linear' cannot be exported, as it finds each action from Ψ̄ and holds no regressed "
        "policy: solve its transitions again with RKHSPI.load(path, estimator='log'), and export that agent"
    )


def flatten_policy(policy: StationaryPolicy | RegressedPolicy, time_index: int | None, clock: Clock) -> FlatPolicy:
    if isinstance(policy, StationaryPolicy):
        return _from_stationary(policy, time_index)
    return _from_actors(policy.actors, time_index, clock)


def entries_of(dimensions: Array, time_index: int | None) -> Array:
    """Where dimensions of a policy's state are in an exported state, which keeps a place for the time."""
    return dimensions if time_index is None else dimensions + (dimensions >= time_index)


def _from_stationary(policy: StationaryPolicy, time_index: int | None) -> FlatPolicy:
    inputs, actor = _encoded_inputs(policy, time_index), policy.actor
    expansion, kernels = actor.kernel.rescaled(np.zeros(inputs.size), np.ones(inputs.size)), None
    if expansion.metrics:
        landmarks = expansion.landmarks.reshape(1, expansion.metrics, -1, expansion.landmarks.shape[1])
        kernels = Kernels(expansion.projections[None], None, landmarks, power=2)
    at_rest = None if actor.transient is None else actor.at_rest(np.ones(inputs.size))
    return FlatPolicy(inputs, kernels, expansion.weights[None], None, actor.regulator, at_rest, not actor.choices)


def _encoded_inputs(policy: StationaryPolicy, time_index: int | None) -> Inputs:
    encoding, frames = policy.encoding, None
    order, is_older = np.append(np.flatnonzero(encoding.plain), encoding.angles), encoding.newer >= 0
    factors = (is_older | ~encoding.constant) / encoding.unit
    factors[encoding.angles] *= 2 * np.pi / encoding.periods[encoding.angles]
    if is_older.any():
        newer = entries_of(encoding.newer.clip(0), time_index)
        padding = np.nan_to_num(encoding.padding, nan=float(np.finfo(np.float32).max))
        frames = Frames(newer[order], padding[order], encoding.frame_periods[order], is_older[order])
    entries, bounds = entries_of(order, time_index), np.hstack([policy.low, policy.high]).T
    return Inputs(entries, encoding.centre[order], factors[order], len(encoding.angles), bounds, frames)


def _from_actors(actors: Sequence[Actor], time_index: int | None, clock: Clock) -> FlatPolicy:
    """Bases with fewer landmarks than the largest are padded with landmarks of no weight."""
    bases = {id(actor.basis): actor.basis for actor in actors}
    centre = np.mean([basis.centre[:, 0] for basis in bases.values()], axis=0)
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
    inputs = Inputs(entries_of(np.arange(len(centre)), time_index), centre, np.ones(len(centre)), 0, None)
    schedule = None if time_index is None else Schedule(time_index, clock, basis_of_step)
    return FlatPolicy(inputs, kernels, weights, schedule)


def _version_1_actors(plan: Tree) -> list[Actor]:
    bases = [
        Basis(row["centre"], row["whitening"], float(row["length_scale"]), row["low"], row["high"], row["landmarks"])
        for row in from_table(plan["bases"])
    ]
    return [Actor(bases[row["basis"]], row["affine"], row["weights"]) for row in from_table(plan["actors"])]

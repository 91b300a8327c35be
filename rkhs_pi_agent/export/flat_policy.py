"""The one form in which every policy is exported. For an observation o, with s its step and b = `bases`[s]:

    e = clip(encode((o − centre) factors), low, high)    the entries that are no angles, then cosines, then sines
    p = clip(P[b] [e; 1], box[b])                        one block of coordinates p_g for each metric g
    k_gj = (1 + |p_g − z[b]_gj|²)^−power
    f(e) = W[s] [k; e; 1]

The action is f(e), less f at rest where set points are tracked, and blended with LQR where there is a regulator, as in
the discounted solver's `Actor`. A policy with no horizon has one step and one basis.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.problem import Clock
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.discounted.actor import Regulator


@dataclass(frozen=True)
class Frames:
    """The older frames of a stacked observation, which enter as their differences from the next newer ones."""

    newer: Array  # (m,): an entry of the observation for each one that is read
    padding: Array  # (m,): the value of a frame that is yet to be filled, and then counts as no difference
    periods: Array  # (m,): of a difference of angles, and else zero
    mask: Array  # (m,): one for an older frame, and else zero

    def __call__(self, observations: Array, own: Array) -> Array:
        differences = observations[:, self.newer] - own
        differences -= self.periods * np.rint(differences * self.frequencies)
        return np.where(own == self.padding, 0, differences)

    @property
    def frequencies(self) -> Array:
        return (self.periods > 0) / np.where(self.periods > 0, self.periods, 1)


@dataclass(frozen=True)
class Inputs:
    """From an observation to e."""

    entries: Array  # (m,): those of the observation that are read, with the angles last
    centre: Array  # (m,)
    factors: Array  # (m,): one over the unit, or for an angle 2π over the period
    angles: int
    bounds: Array | None  # (2, m + angles): low and high
    frames: Frames | None = None

    @property
    def size(self) -> int:
        return len(self.entries) + self.angles

    @property
    def plain(self) -> int:
        return len(self.entries) - self.angles

    def __call__(self, observations: Array) -> Array:
        centred = observations[:, self.entries] - self.centre.astype(np.float32)
        if self.frames:
            centred = np.where(self.frames.mask, self.frames(observations, observations[:, self.entries]), centred)
        plain, phases = np.hsplit(centred * self.factors.astype(np.float32), [self.plain])
        encoded = np.hstack([plain, np.cos(phases), np.sin(phases)])
        return encoded if self.bounds is None else encoded.clip(*self.bounds.astype(np.float32))


@dataclass(frozen=True)
class Kernels:
    """From e to k."""

    projections: Array  # (bases, metrics × rank, e + 1)
    boxes: Array | None  # (bases, 2, metrics × rank)
    landmarks: Array  # (bases, metrics, landmarks, rank)
    power: int  # 1 or 2

    @property
    def size(self) -> int:
        return self.landmarks.shape[1] * self.landmarks.shape[2]

    def __call__(self, lifted: Array, basis: int) -> Array:
        points, landmarks = lifted @ self.projections[basis].T.astype(np.float32), self.landmarks[basis]
        if self.boxes is not None:
            points = points.clip(*self.boxes[basis].astype(np.float32))
        offsets = points.reshape(len(points), len(landmarks), 1, -1) - landmarks.astype(np.float32)
        return (1 + (offsets**2).sum(axis=-1).reshape(len(points), -1)) ** -self.power


@dataclass(frozen=True)
class Schedule:
    """From an observation to s and b."""

    time_index: int
    clock: Clock
    bases: Array  # (steps,)

    def __call__(self, observations: Array) -> Array:
        steps = (observations[:, self.time_index] - self.clock.origin) / self.clock.tick
        return np.rint(steps.clip(0, len(self.bases) - 1)).astype(int)


@dataclass(frozen=True)
class ActionUnits:
    """From scaled actions to the environment's."""

    centre: Array  # (actions,)
    radius: Array
    bounds: Array  # (2, actions), as float32 within the environment's

    def __call__(self, scaled: Array) -> Array:
        return (self.centre.astype(np.float32) + self.radius.astype(np.float32) * scaled).clip(*self.bounds)


@dataclass(frozen=True)
class FlatPolicy:
    observation_size: int
    inputs: Inputs
    kernels: Kernels | None  # None if the policy is affine
    schedule: Schedule | None  # None without a horizon
    weights: Array  # (steps, actions, k + e + 1)
    units: ActionUnits
    regulator: Regulator | None = None
    at_rest: Array | None = None  # (e,): zero for an input that is zero at rest, and else one

    def __call__(self, observations: Array) -> Array:
        """In float32, as the exports compute it: (n, d) -> (n, k)."""
        observations = observations.astype(np.float32)
        lifted = np.column_stack([self.inputs(observations), np.ones(len(observations), np.float32)])
        steps = self.schedule(observations) if self.schedule else np.zeros(len(observations), dtype=int)
        actions = self._expansion(lifted, steps)
        if self.at_rest is not None:
            actions -= self._expansion(lifted * np.append(self.at_rest, 1).astype(np.float32), steps)
        if self.regulator:
            actions = self.regulator.blend(lifted[:, :-1].T, actions.T).T.astype(np.float32)
        return self.units(actions)

    def _expansion(self, lifted: Array, steps: Array) -> Array:
        actions = np.empty((len(lifted), self.weights.shape[1]), np.float32)
        for step in np.unique(steps):
            features = lifted[steps == step]
            if self.kernels:
                basis = int(self.schedule.bases[step]) if self.schedule else 0
                features = np.hstack([self.kernels(features, basis), features])
            actions[steps == step] = features @ self.weights[step].T.astype(np.float32)
        return actions

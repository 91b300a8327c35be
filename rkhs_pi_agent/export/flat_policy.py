"""The one form in which every policy is exported. For a state x at step s, with b = `bases`[s]:

    e = clip(encode((x − centre) factors), low, high)    the entries that are no angles, then cosines, then sines
    p = clip(P[b] [e; 1], box[b])                        one block of coordinates p_g for each metric g
    k_gj = (1 + |p_g − z[b]_gj|²)^−power
    f(e) = W[s] [k; e; 1]

The output is f(e), less f at rest where set points are tracked, and blended with LQR where there is a regulator, as in
the discounted solver's `Actor`. It is clipped to [-1, 1], unless it scores discrete actions' options.
A policy with no horizon has one step and one basis.
"""

from dataclasses import dataclass

from rkhs_pi_agent.data.problem import Clock
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.discounted.actor import Regulator


@dataclass(frozen=True)
class Frames:
    """The older frames of a stacked observation, which enter as their differences from the next newer ones."""

    newer: Array  # (m,): an entry of the state for each one that is read
    padding: Array  # (m,): the value of a frame that is yet to be filled, and then counts as no difference
    periods: Array  # (m,): of a difference of angles, and else zero
    mask: Array  # (m,): whether it is an older frame


@dataclass(frozen=True)
class Inputs:
    """From x to e."""

    entries: Array  # (m,): those of the state that are read, with the angles last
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


@dataclass(frozen=True)
class Schedule:
    """From an observation to s and b."""

    time_index: int
    clock: Clock
    bases: Array  # (steps,)


@dataclass(frozen=True)
class FlatPolicy:
    inputs: Inputs
    kernels: Kernels | None  # None if the policy is affine
    weights: Array  # (steps, actions, k + e + 1)
    schedule: Schedule | None = None  # None without a horizon
    regulator: Regulator | None = None
    at_rest: Array | None = None  # (e,): zero for an input that is zero at rest, and else one
    is_clipped: bool = True

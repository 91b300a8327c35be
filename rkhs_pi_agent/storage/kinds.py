"""The kinds of policy and of warm start that a file can hold.

A released (name, version) fixes its arrays' names and meaning. To change those, add an entry with the next version
before the old one. A released policy must stay readable; a warm start's entry may simply be deleted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rkhs_pi_agent.linear.policy import LinearSolution
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan
from rkhs_pi_agent.storage.policy_arrays import read_linear, read_plan, write_linear, write_plan
from rkhs_pi_agent.storage.stationary_arrays import read_stationary, write_stationary
from rkhs_pi_agent.storage.tree import Tree
from rkhs_pi_agent.storage.v1_policy import Version1Policy
from rkhs_pi_agent.storage.warm_start_arrays import read_warm_start, write_warm_start
from rkhs_pi_agent.training.state import WarmStart


class NewerFileError(Exception):
    """The file needs something that this release does not know."""


@dataclass(frozen=True)
class Kind:
    """`write` turns an instance of `holds` into named arrays, and `read` turns those back."""

    name: str
    version: int
    holds: type
    write: Callable[[Any], Tree]
    read: Callable[..., Any]


POLICY_KINDS = [
    Kind("look-ahead", 1, Plan, write_plan, read_plan),
    Kind("stationary", 2, StationaryPolicy, write_stationary, read_stationary),
    Kind("stationary", 1, StationaryPolicy, write_stationary, read_stationary),
    Kind("linear", 1, LinearSolution, write_linear, read_linear),
    Kind("format-1", 1, Version1Policy, lambda policy: policy.arrays, Version1Policy),
]
WARM_START_KINDS = [
    Kind("models", 4, WarmStart, write_warm_start, read_warm_start),
    Kind("models", 3, WarmStart, write_warm_start, read_warm_start),  # its termination's shaping goes unread
]


def kind_of(value: Any, kinds: Sequence[Kind]) -> Kind:
    for kind in kinds:
        if isinstance(value, kind.holds):
            return kind
    raise TypeError(f"a {type(value).__name__} cannot be saved: give it an entry in storage/kinds.py")


def kind_named(name: str, version: int, kinds: Sequence[Kind]) -> Kind | None:
    return next((kind for kind in kinds if (kind.name, kind.version) == (name, version)), None)

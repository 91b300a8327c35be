"""What a solver gives the agent."""

from typing import Protocol

from rkhs_pi_agent.numerics.arrays import Array


class Policy(Protocol):
    """A policy and its log Ψ̄. States are (n, d), all at one step."""

    @property
    def temperature(self) -> float: ...

    def act(self, states: Array, step: int) -> Array: ...

    def log_psi(self, states: Array, step: int) -> Array: ...

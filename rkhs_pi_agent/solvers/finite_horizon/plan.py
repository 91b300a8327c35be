"""The result of a backward pass: a policy and log Ψ̄ for every step."""

from dataclasses import dataclass

from rkhs_pi_agent.model.finite_horizon.control_cost import ControlCost
from rkhs_pi_agent.model.finite_horizon.dynamics import Dynamics
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.finite_horizon.look_ahead import Actor, LookAhead


@dataclass(frozen=True)
class Plan:
    """One look-ahead and one actor for each step."""

    dynamics: Dynamics
    control_cost: ControlCost
    look_aheads: tuple[LookAhead, ...]
    actors: tuple[Actor, ...]
    temperature: float
    looks_ahead: bool  # or else follows its actor, which after damped passes averages out the errors of several fits
    step_size: float = 1.0  # how far the next pass should go from its actions towards the best
    corrections: tuple[Actor, ...] = ()  # what each step costs beyond the model's account, on its actor's basis
    correction_trust: float = float("nan")  # the mean share of their regressions that those keep

    def act(self, states: Array, step: int) -> Array:
        return self._improved(states, step)[0] if self.looks_ahead else self.guess(states, step)

    def log_psi(self, states: Array, step: int) -> Array:
        correction = self.corrections[step].unbounded(states)[:, 0] if self.corrections else 0
        return -(self._improved(states, step)[1] + correction) / self.temperature

    def guess(self, states: Array, step: int) -> Array:
        return self.actors[min(step, len(self.actors) - 1)](states)

    def _improved(self, states: Array, step: int) -> tuple[Array, Array]:
        guess = self.guess(states, step)
        return self.look_aheads[step].improve(self.dynamics.at(states), self.control_cost.at(states, step), guess)

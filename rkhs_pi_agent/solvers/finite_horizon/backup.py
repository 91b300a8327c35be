"""One Bellman backup, at a fixed set of n support states.

From J at the support it fits G(m) = E[q(x′) + p(x′) J(x′)], where x′ = m + noise and p is the chance that the episode
goes on. The argument m is the mean next state, so minimising G over the action needs no further expectation.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array, CostFunction, evenly
from rkhs_pi_agent.numerics.gp.nystrom import NystromRegressor, Resolution
from rkhs_pi_agent.solvers.finite_horizon.cost_to_go import CostToGo, fit_cost_to_go
from rkhs_pi_agent.solvers.finite_horizon.look_ahead import LookAhead
from rkhs_pi_agent.solvers.finite_horizon.noise import NOISE, Cubature, tail_expectation


@dataclass(frozen=True)
class StageCost:
    """A step's state cost at the support, -λ log Φ."""

    smooth: Array  # what the kernel can follow; the noise is still to be averaged out
    abrupt: Array  # what it cannot, already averaged over the noise

    @cached_property
    def range(self) -> float:
        return float(np.ptp(self.smooth + self.abrupt))


class Backup:
    """Holds all that the steps which share a support have in common, the factorisation above all."""

    def __init__(self, model: Model, states: Array, resolution: Resolution, rng: np.random.Generator) -> None:
        self.states = states
        self.regressor = NystromRegressor(states, resolution, rng)
        self.affine_step = model.dynamics.at(states)
        self._dynamics, self._noise = model.dynamics, model.dynamics.noise
        self._unit = float(model.control_cost.curvature.trace()) or 1.0
        self._probed = evenly(len(states), NOISE.probes)
        disturbances = 1.5 * model.dynamics.draw_noise(len(self._probed), rng)
        self._probes = np.vstack([states, *(states[self._probed] + times * disturbances for times in (-1, 1, 2))])
        self._survival, self._termination_cost = model.survival(states), model.termination_cost(states)

    def stage_cost(self, cost: CostFunction, step: int) -> StageCost:
        """q at the support, with the cost of termination. A third difference across the noise shows a jump."""
        costs = cost(self._probes, step)
        values, (behind, ahead, beyond) = costs[: len(self.states)], costs[len(self.states) :].reshape(3, -1)
        if np.abs(beyond - 3 * ahead + 3 * values[self._probed] - behind).max() <= NOISE.jump * np.ptp(values):
            return StageCost(values + self._termination_cost, np.zeros(()))
        return StageCost(
            self._termination_cost, tail_expectation(lambda states: cost(states, step), self.states, self._noise)
        )

    def expectation(self, stage_cost: StageCost, values: Array) -> CostToGo:
        """G = −λ E[log(Φ Ψ̄)], from the next step's J at the support, `values`, (n,)."""
        targets = stage_cost.smooth + self._survival * values
        if not self._noise.size:
            return self._fit(targets + stage_cost.abrupt)
        fitted = self._fit(targets)
        gaps = self._at_few.jensen_gap(fitted)
        if (
            gaps.std() < NOISE.constant_gap * fitted.scale
            and self._dynamics.action_noise is None
            and not stage_cost.abrupt.any()
        ):
            return replace(fitted, floor=fitted.floor + gaps.mean())
        return self._fit(targets + self._at_all.jensen_gap(fitted) + stage_cost.abrupt)

    def look_ahead(self, cost_to_go: CostToGo, control_cost: ActionCost) -> LookAhead:
        return LookAhead.onto(cost_to_go, self.affine_step, control_cost)

    def _fit(self, values: Array) -> CostToGo:
        return fit_cost_to_go(self.regressor, values, self._unit)

    @cached_property
    def _at_all(self) -> Cubature:
        return Cubature(self.regressor.basis, self.states, self._dynamics.noise_at(self.affine_step))

    @cached_property
    def _at_few(self) -> Cubature:
        few = self.states[evenly(len(self.states), NOISE.few_states)]
        return Cubature(self.regressor.basis, few, self._dynamics.noise_at(self._dynamics.at(few)))

"""One step of the recursion, at a fixed set of support states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhs_pi_agent.arrays import Array, CostFunction
from rkhs_pi_agent.desirability import CostToGo, fit_cost_to_go
from rkhs_pi_agent.effort import ActionCost
from rkhs_pi_agent.embedding import Embedding, Features, Resolution
from rkhs_pi_agent.model import Model
from rkhs_pi_agent.noise import Cubature, tail_expectation
from rkhs_pi_agent.policy import Actor, LookAhead

JUMP = 0.5  # a cost is abrupt if, within the noise, it bends by this share of its range


@dataclass(frozen=True)
class Arrival:
    """A step's state cost at the support, -λ log Φ."""

    smooth: Array  # what the kernel can follow; the noise is still to be averaged out
    abrupt: Array  # what it cannot, already averaged over the noise

    @property
    def range(self) -> float:
        return float(np.ptp(self.smooth + self.abrupt))


class Backup:
    """Holds all that the steps which share a support have in common, the factorisation above all."""

    def __init__(self, model: Model, states: Array, resolution: Resolution, rng: np.random.Generator) -> None:
        self.states = states
        self.embedding = Embedding(states, resolution, rng)
        self.steering = model.dynamics.at(states)
        self._noise = model.dynamics.noise
        pushes = 1.5 * model.dynamics.draw_noise(len(states), rng)
        self._probes = np.vstack([states, states + pushes, states - pushes])
        self._survival, self._ending_cost = model.survival(states), model.ending_cost(states)

    def arrival(self, cost: CostFunction, step: int) -> Arrival:
        values, ahead, behind = cost(self._probes, step).reshape(3, -1)
        if np.abs(ahead + behind - 2 * values).max() <= JUMP * np.ptp(values):
            return Arrival(values + self._ending_cost, np.zeros(()))
        return Arrival(self._ending_cost, tail_expectation(lambda states: cost(states, step), self.states, self._noise))

    def expectation(self, arrival: Arrival, values: Array) -> CostToGo:
        """-λ E[log(Φ Ψ̄)] as a function of the mean next state, from the next step's -λ log Ψ̄."""
        landed = arrival.smooth + self._survival * values
        if self._noise.size:
            cubature, nodes = self._cubature
            landed = landed + cubature.gain(fit_cost_to_go(self.embedding, landed).at(nodes))
        return fit_cost_to_go(self.embedding, landed + arrival.abrupt)

    def look_ahead(self, ahead: CostToGo, effort: ActionCost) -> LookAhead:
        return LookAhead.onto(ahead, self.steering, effort)

    def actor(self, actions: Array) -> Actor:
        return Actor(self.embedding.chart, *self.embedding.affine_and_kernel_weights(actions))

    @cached_property
    def _cubature(self) -> tuple[Cubature, Features]:
        cubature = Cubature(self.states, self._noise)
        return cubature, self.embedding.chart.features(cubature.nodes)

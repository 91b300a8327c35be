"""The default estimator with a horizon: policy iteration, with a backward pass for each improvement.

Each pass draws its support around the last plan's paths. The new plan is evaluated against the last on the model, and
is either accepted, or else tried again with a smaller step size.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.finite_horizon.costs import StateCost
from rkhs_pi_agent.model.finite_horizon.events import AbruptEvent
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.gp.nystrom import Resolution
from rkhs_pi_agent.numerics.polynomials import monomial_count
from rkhs_pi_agent.solvers.finite_horizon.backup import Backup
from rkhs_pi_agent.solvers.finite_horizon.backward import finite_horizon_pass
from rkhs_pi_agent.solvers.finite_horizon.correction import finite_corrections
from rkhs_pi_agent.solvers.finite_horizon.domain import StateDomain
from rkhs_pi_agent.solvers.finite_horizon.evaluation import Evaluation, evaluate_plan
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan
from rkhs_pi_agent.solvers.finite_horizon.support import StateSampler


@dataclass(frozen=True)
class Capacity:
    """The size of the regression that each step solves, for states of d dimensions."""

    max_rank: int = 100
    rank_times_dims: int = 350  # as d grows the support thins out, and more is best left to the quadratic
    min_states: int = 280  # in the support
    states_per_landmark: int = 4  # so that the kernel part is overdetermined
    states_per_term: int = 6  # and so is the quadratic
    width: float = 2.5  # the length scale, in spacings of the landmarks, so that neighbouring kernels overlap
    ridge: float = 0.01  # times d², for the same reason that the rank falls
    roundness: float = 0.01  # keeps the whitening finite where the support is flat
    segment: int = 10  # steps that share one support, and so one factorisation
    long_segment: int = 20  # the same while exploring a problem that is mostly quadratic
    segment_share: float = 0.2  # or this share of the steps to an end or an event, since transients fade from there


@dataclass(frozen=True)
class Backtracking:
    """Factors on a pass's step size."""

    shrink: float = 0.4  # after a pass that raised the cost
    grow: float = 1.3  # after one whose Ψ̄ predicted its cost


CAPACITY, BACKTRACKING = Capacity(), Backtracking()


@dataclass(frozen=True)
class StoppingCriteria:
    """When passes stop: after `max_passes`, or after `min_passes` once the last one's relative saving is small."""

    min_passes: int
    max_passes: int
    linear_tolerance: float  # on that saving, under linear dynamics, where one more pass would leave little
    nonlinear_tolerance: float  # under any other dynamics
    rough: bool = False  # whether the last pass may have a step size below 1
    negligible_saving: float = 0.2  # times λ: it hardly changes Ψ̄, so a quadratic problem may stop before `min_passes`


EXPLORING = StoppingCriteria(min_passes=1, max_passes=3, linear_tolerance=np.inf, nonlinear_tolerance=0.05, rough=True)
SOLVING = StoppingCriteria(min_passes=2, max_passes=10, linear_tolerance=0.4, nonlinear_tolerance=0.005)
FROM_SCRATCH = replace(SOLVING, min_passes=4, max_passes=20)


def is_mostly_quadratic(model: Model) -> bool:
    """Then each pass is close to an exact Newton step, and few are needed."""
    return model.dynamics.is_linear and not any(isinstance(each, AbruptEvent) for each in model.cost.events)


@dataclass(frozen=True)
class FinitePlanner:
    model: Model
    sample: Sample
    horizon: int
    rank: int | None
    rng: np.random.Generator
    observed: Sample | None = None  # the transitions that correct the model, through their importance weights
    segment: int = CAPACITY.segment

    def explore(self, cost: StateCost, last: Plan | None) -> Plan:
        """A rough plan, good enough to gather data with."""
        rough = replace(self, segment=CAPACITY.long_segment) if is_mostly_quadratic(self.model) else self
        return rough._passes(cost, last, last.step_size if last else 1.0, EXPLORING)

    def solve(self, cost: StateCost, last: Plan | None) -> Plan:
        """A plan whose support has had time to gather around its own paths."""
        return self._passes(cost, last, 1.0, SOLVING if last else FROM_SCRATCH)

    def _segments(self, last: Plan | None) -> Iterator[tuple[range, Backup]]:
        dims = self.sample.states.shape[1]
        sampler = StateSampler(self.model, last, self.sample, self._domain, self.horizon, self.rng)
        rank, ridge = self.rank or min(CAPACITY.max_rank, CAPACITY.rank_times_dims // dims), CAPACITY.ridge * dims**2
        size = max(
            CAPACITY.states_per_landmark * rank, CAPACITY.states_per_term * monomial_count(dims, 2), CAPACITY.min_states
        )
        resolution = Resolution(rank, width=CAPACITY.width, ridge=ridge, roundness=CAPACITY.roundness)
        for steps in self._steps:
            yield steps, Backup(self.model, sampler.around(steps, size), resolution, self.rng)

    def _passes(self, cost: StateCost, last: Plan | None, step_size: float, criteria: StoppingCriteria) -> Plan:
        """A pass is a Newton step, and can overshoot. After one that does harm, try again with a smaller step size."""
        kept, linear = None, self.model.dynamics.is_linear
        corrections = None
        for done in range(1, criteria.max_passes + 1):
            if self.observed and last and done in (1, 3):
                corrections = finite_corrections(self.model, last, self.observed, self.segment, self.rng)
            plan = finite_horizon_pass(self.model, cost, self._segments(last), last, step_size, corrections)
            if corrections:
                plan = replace(plan, correction_trust=float(np.mean([each.trust for each in corrections.values()])))
            evaluation = evaluate_plan(self.model, cost, plan, last, self.sample.starts, self._domain, self.rng)
            if not evaluation.acceptable:
                step_size *= BACKTRACKING.shrink
                continue
            far_enough = step_size == 1 or (criteria.rough and (linear or step_size >= BACKTRACKING.shrink))
            if far_enough and self._has_converged(evaluation, criteria, done):
                return replace(plan, step_size=1.0) if linear else plan
            kept = last = plan
            step_size = min(step_size * (BACKTRACKING.grow if evaluation.consistent else 1), 1.0)
        return replace(kept or plan, step_size=max(step_size, BACKTRACKING.shrink**2))

    def _has_converged(self, evaluation: Evaluation, criteria: StoppingCriteria, done: int) -> bool:
        if done < criteria.min_passes:
            negligible = abs(evaluation.saving) < criteria.negligible_saving * self.model.temperature
            return evaluation.consistent and negligible and is_mostly_quadratic(self.model)
        tolerance = criteria.linear_tolerance if self.model.dynamics.is_linear else criteria.nonlinear_tolerance
        return evaluation.consistent and evaluation.relative_saving < tolerance

    @cached_property
    def _steps(self) -> list[range]:
        """Those of each segment, counting down from the horizon to 0."""
        tops, events = [self.horizon], [0, *self.model.cost.event_steps, self.horizon]
        while (top := tops[-1]) > 0:
            distance = min(abs(top - event) for event in events)
            tops.append(top - max(self.segment, int(CAPACITY.segment_share * distance)))
        return [range(top, below if below > 0 else -1, -1) for top, below in pairwise(tops)]

    @cached_property
    def _domain(self) -> StateDomain:
        return StateDomain(np.vstack([self.sample.starts, self.sample.next_states]))

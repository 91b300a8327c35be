"""When to refit, and with which estimator: the link between the buffer and the solvers."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from rkhs_pi_agent.data.buffer import check_capacity
from rkhs_pi_agent.diagnosis.excitation import find_defect
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.diagnosis.held_out import with_history
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.training.discounted import Discounted
from rkhs_pi_agent.training.exploration import Behaviour
from rkhs_pi_agent.training.finite_horizon import FiniteHorizon
from rkhs_pi_agent.training.state import ExplorationState, LearningState, WarmStart


@dataclass
class Learner(LearningState):
    """A fit replaces `exploration` or `solution` only once it has succeeded, and never touches the buffer."""

    def __post_init__(self) -> None:
        problem, settings = self.problem, self.settings
        check_capacity(settings.buffer_size, problem.spaces.observation_size, problem.spaces.action_size)
        costly = problem.control_cost and np.linalg.eigvalsh(problem.control_cost.curvature)[0] > 0
        if settings.estimator == "linear" and not (problem.horizon and costly):
            raise ValueError(
                "estimator='linear' needs a finite horizon and a quadratic cost on every action: "
                "pass horizon, time_index and control_cost, or use the default estimator"
            )

    @property
    def _estimator(self) -> FiniteHorizon | Discounted:
        return FiniteHorizon(self) if self.problem.horizon else Discounted(self)

    def refit_is_due(self) -> bool:
        done = max(self.exploration.seen - self.task_began, 0) if self.exploration else 0
        return self.seen - self.task_began >= done + self._estimator.refit_gap(done)

    def refit(self) -> ExplorationState:
        """Bring the model and the exploration policy up to date."""
        with _one_thread():
            self.exploration = self._estimator.refit()
        return self.exploration

    def solve(self) -> None:
        """Bring `solution` up to date."""
        with _one_thread():
            self.solution = self._estimator.solve()

    def refit_and_solve(self) -> None:
        self.refit()
        self.solve()

    def discount(self) -> float:
        """That of the next solve."""
        return self._estimator.discount()

    def diagnose(self, refit: bool = True) -> Diagnosis | None:
        """Without `refit`, no model is fitted for the purpose, and there may then be no diagnosis."""
        with _one_thread():
            diagnosis, model, sample = self._estimator.diagnose(refit)
            if diagnosis is None:
                return None
            free = np.flatnonzero(self.problem.spaces.action_radius)
            defect = find_defect(sample.states, sample.actions, sample.next_states, free)
            return replace(
                with_history(diagnosis, model, sample),
                changed_at=self.screened().change,
                poor_excitation=defect.message if defect else None,
            )

    def control_affine_model(self) -> Model:
        """Of the whole buffer. It needs no cost function, which a loaded agent may lack."""
        with _one_thread():
            return FiniteHorizon(replace(self, cost=None)).modelled()[2]

    def warm_start(self) -> WarmStart | None:
        parts = self.exploration, self.solution.model if self.solution else None, self.inherited
        return WarmStart(*parts) if any(parts) else None

    def restore(self, warm_start: WarmStart) -> None:
        self.exploration, self.inherited = warm_start.exploration, warm_start.inherited
        self.solution = self.solution and replace(self.solution, model=warm_start.solved)

    def behaviour(self, observations: Array) -> Behaviour:
        behaviour = self._estimator.behaviour(observations)
        if self.settings.exploration == "passive":
            behaviour = behaviour._replace(means=self.passive_actions(len(observations)))
        elif self.exploration is None and self.solution and self.solution.model is None:
            behaviour = behaviour._replace(means=self.act(observations))  # loaded without a warm start
        return behaviour._replace(std=self.settings.exploration_std or behaviour.std)

    def act(self, observations: Array) -> Array:
        if self.solution is None or not len(observations):
            return self.passive_actions(len(observations))
        return self.by_step(self.solution.policy.act, observations, self.solution.clock)

    def log_psi(self, observations: Array) -> Array:
        if self.solution is None:
            raise ValueError("the agent has no estimate of Ψ yet: call learn(), or observe() and refit()")
        if not len(observations):
            return np.zeros(0)
        values = self.by_step(self.solution.policy.log_psi, observations, self.solution.clock)
        # The terminal cost is paid on arrival, so at the horizon nothing is left to pay.
        return np.where(
            self.problem.steps(observations, self.solution.clock) < (self.problem.horizon or 1), values, 0.0
        )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> ThreadpoolController:
    """The matrices are small, so more BLAS threads only spin, and starve other trainings."""
    return _thread_pools().limit(limits=1, user_api="blas")

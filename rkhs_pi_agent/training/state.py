"""What an agent knows: its problem, its transitions, and what has been estimated from them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rkhs_pi_agent.data.buffer import Buffer
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.problem import Clock, Problem
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.linear.policy import LinearSolution
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.finite_horizon.costs import GivenCost
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.screening.screen import Screened, screen
from rkhs_pi_agent.settings import Settings
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan
from rkhs_pi_agent.solvers.policy import Policy

ROWS_AT_ONCE = 4_096


@dataclass(frozen=True)
class ExplorationState:
    """The model as of `seen` transitions, and the exploration policy that gathers the next ones."""

    seen: int
    clock: Clock
    model: Model | PlantModel
    policy: Plan | LinearSolution | StationaryPolicy | None
    diagnosis: Diagnosis | None


@dataclass(frozen=True)
class Solution:
    """The final solution as of `seen` transitions: the one that `predict` follows."""

    seen: int
    clock: Clock
    discount: float  # 1 with a horizon
    policy: Policy
    model: Model | PlantModel | None  # None if it was loaded without a warm start


@dataclass(frozen=True)
class WarmStart:
    """What lets a loaded agent go on exactly as the saved one would. Without it, the agent refits from its buffer."""

    exploration: ExplorationState | None
    solved: Model | PlantModel | None
    inherited: Model | None


@dataclass
class LearningState:
    problem: Problem
    settings: Settings
    seed: int
    buffer: Buffer
    seen: int = 0
    cost: GivenCost | None = None
    exploration: ExplorationState | None = None
    solution: Solution | None = None
    inherited: Model | None = None  # an earlier task's model, while this task's cost is being learned
    inherited_control_cost: ActionCost | None = None  # that model's, which outlasts a warm start
    task_began: int = 0
    _screened: tuple[tuple[int, ...], Screened] | None = field(default=None, init=False, repr=False, compare=False)

    def sample(self) -> tuple[Clock, Sample]:
        """The transitions to learn from."""
        return self.problem.read_clock(self.buffer.transitions), self.screened().sample

    def screened(self) -> Screened:
        key = self.seen, len(self.buffer), id(self.problem)
        if self._screened is None or self._screened[0] != key:
            transitions = self.buffer.transitions
            self._screened = key, screen(self.problem.sample(transitions, self.problem.read_clock(transitions)))
        return self._screened[1]

    def generator(self, purpose: int) -> np.random.Generator:
        """It depends on the seed and `seen` alone, so solving midway changes nothing later."""
        return np.random.default_rng([self.seed, self.seen, purpose])

    def passive_actions(self, count: int) -> Array:
        return np.tile(self.problem.spaces.passive_action, (count, 1))

    def by_step(self, function: Callable[[Array, int], Array], observations: Array, clock: Clock) -> Array:
        """`function(states, step)` of each observation, at the step that its time entry gives."""
        if self.problem.horizon is None and len(observations) <= ROWS_AT_ONCE:
            return function(observations, 0)
        states, last = self.problem.states(observations), (self.problem.horizon or 1) - 1
        steps = self.problem.steps(observations, clock)
        if len(steps) == 1:
            return function(states, min(max(int(steps[0]), 0), last))
        steps = steps.clip(0, last)
        order = np.argsort(steps, kind="stable")
        cuts = np.union1d(np.flatnonzero(np.diff(steps[order])) + 1, range(ROWS_AT_ONCE, len(steps), ROWS_AT_ONCE))
        results = [function(states[rows], int(steps[rows[0]])) for rows in np.split(order, cuts.astype(int))]
        return np.concatenate(results)[np.argsort(order)]

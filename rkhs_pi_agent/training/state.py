"""What a fit is given, and what it returns. All of it is frozen, so a fit may run beside the loop."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.control.guard import Guard
from rkhs_pi_agent.control.limits import fit_guard
from rkhs_pi_agent.data.buffer import FIRST_TRIAL, Transitions
from rkhs_pi_agent.data.chains import longest_episode, successors
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.problem import Clock, Problem
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.diagnosis.verdict import Verdict
from rkhs_pi_agent.filtering.fitting import Identified, Needs
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.finite_horizon.costs import GivenCost
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.screening.inliers import inlier_mask
from rkhs_pi_agent.screening.screen import Screened, screen
from rkhs_pi_agent.settings import Settings
from rkhs_pi_agent.solvers.policy import Policy
from rkhs_pi_agent.tuning import Tuning


@dataclass(frozen=True)
class Candidate:
    """A controller that may become the agent's. The rows of its trial, if it has had one, bear its `number`."""

    name: str
    number: int
    controller: Controller
    correction_trust: float = np.nan


@dataclass(frozen=True)
class Leeway:
    """How far exploration may go from the baseline's action or the resting one, in scaled actions."""

    authority: float
    stds: Array  # (k,): the most noise


@dataclass(frozen=True)
class ExplorationState:
    """The model as of `seen` transitions, and the controller that gathers the next ones."""

    seen: int
    controller: Controller
    model: Model | PlantModel
    diagnosis: Diagnosis | None = None
    leeway: Leeway | None = None  # where there are limits or a baseline


@dataclass(frozen=True)
class Solution:
    """The controller that `predict` follows, as of `seen` transitions."""

    seen: int
    discount: float  # 1 with a horizon
    controller: Controller
    model: Model | PlantModel | None  # None if it was loaded without a warm start
    verdict: Verdict = field(default_factory=Verdict)

    @property
    def policy(self) -> Policy:
        assert self.controller.policy
        return self.controller.policy


@dataclass(frozen=True)
class WarmStart:
    """What lets a loaded agent go on exactly as the saved one would. Without it, the agent refits from its buffer."""

    exploration: ExplorationState | None
    solved: Model | PlantModel | None
    inherited: Model | None
    candidates: tuple[Candidate, ...]


@dataclass(frozen=True)
class LearningState:
    """A `Learner` at one moment."""

    problem: Problem
    settings: Settings
    tuning: Tuning
    seed: int
    transitions: Transitions
    seen: int
    cost: GivenCost | None
    exploration: ExplorationState | None
    solution: Solution | None
    candidates: tuple[Candidate, ...]
    inherited: Model | None
    inherited_control_cost: ActionCost | None
    task_began: int
    has_baseline: bool
    n_threads: int = 1
    has_exact_rewards: bool = False

    @cached_property
    def clock(self) -> Clock:
        return self.problem.read_clock(self.transitions)

    @cached_property
    def screened(self) -> Screened:
        return screen(self.problem.sample(self.transitions, self.clock), self.has_exact_rewards)

    @property
    def sample(self) -> Sample:
        """The transitions to learn from, as they were read."""
        return self.screened.sample

    @cached_property
    def identified(self) -> Identified:
        return self.identify(self.sample)

    def identify(self, sample: Sample) -> Identified:
        """With as many lags as help, even where the user has asked for none, so that a diagnosis can say so."""
        problem, required = self.problem, self.problem.requirements
        rate = None
        if problem.spaces.choices:  # one-hot columns sum to one, which would hide each option's effect
            sample = replace(sample, actions=sample.actions * problem.spaces.actions.free)
        elif required.concern_moves and not (problem.horizon and required.move_cost is None):
            rate = np.minimum(
                np.ones(problem.spaces.action_size), 1 if required.max_rate is None else required.max_rate
            )
        tracked, free = np.array(list(required.track.items()), int).reshape(-1, 2), problem.spaces.actions.free
        may_wrap = not (required.track or required.limits or self.cost or problem.horizon)
        needs = Needs(tracked, rate, problem.spaces.passive_action * free, free, problem.horizon is not None, may_wrap)
        history = self.settings.history or (1 if required.track else "auto")
        return Identified.of(needs, sample, inlier_mask(sample, problem.horizon), history, self.tuning.memory)

    @cached_property
    def guard(self) -> Guard | None:
        limits = {self.problem.dimension(entry): sides for entry, sides in self.problem.requirements.limits.items()}
        if not limits:
            return None
        earlier = self.identify(self.sample[: max(len(self.sample) * 3 // 4, 1)])
        return fit_guard(self.identified, earlier.predictor, limits, self.tuning.caution)

    @cached_property
    def episode_steps(self) -> int:
        """The time limit, up to 1,000 steps. While none has been met, it is taken to be well ahead."""
        if self.problem.horizon:
            return self.problem.horizon
        longest = longest_episode(successors(self.problem.sample(self.transitions, self.clock)))
        unlimited = max(2 * longest, self.tuning.schedule.unlimited_episode)
        return min(longest if self.transitions.truncated.any() else unlimited, 1_000)

    @property
    def new(self) -> int:
        """The transitions that have come since the last refit."""
        return self.seen - self.exploration.seen if self.exploration else len(self.transitions)

    @property
    def next_number(self) -> int:
        """For a new candidate."""
        return max(FIRST_TRIAL - 1, int(self.transitions.actors.max()), *(each.number for each in self.candidates)) + 1

    def generator(self, purpose: int) -> np.random.Generator:
        """It depends on the seed and `seen` alone, so solving midway changes nothing later."""
        return np.random.default_rng([self.seed, self.seen, purpose])

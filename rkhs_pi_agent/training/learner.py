"""What an agent knows, and the one place where that changes: transitions come in, and fits are adopted."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.buffer import FIRST_TRIAL, Buffer, Transitions, check_capacity, most_transitions
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.problem import Clock, Problem
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.diagnosis.violations import violations
from rkhs_pi_agent.model.finite_horizon.costs import GivenCost
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.settings import Settings
from rkhs_pi_agent.training import discounted, finite_horizon, fitting
from rkhs_pi_agent.training.state import Candidate, ExplorationState, LearningState, Solution, WarmStart
from rkhs_pi_agent.tuning import TUNING, Tuning


class Fits(NamedTuple):
    """The fields of a `Learner` that a refit and its checks replace."""

    problem: Problem
    exploration: ExplorationState | None
    solution: Solution | None
    candidates: tuple[Candidate, ...]
    inherited: Model | None


@dataclass
class Learner:
    """A fit replaces `exploration` or `solution` only once it has succeeded, and never touches the buffer."""

    problem: Problem
    settings: Settings
    seed: int
    buffer: Buffer
    seen: int = 0
    cost: GivenCost | None = None
    exploration: ExplorationState | None = None
    solution: Solution | None = None
    candidates: tuple[Candidate, ...] = ()  # the best so far, then those that have been tried since
    inherited: Model | None = None  # an earlier task's model, while this task's cost is being learned
    inherited_control_cost: ActionCost | None = None  # that model's, which outlasts a warm start
    task_began: int = 0
    tuning: Tuning = TUNING
    baseline: Any = None  # the user's controller
    interventions: int = 0  # the exploring actions that the guard has changed
    n_threads: int = 1
    has_exact_rewards: bool = False  # they are computed from the readings, so none is screened out as wild
    on_trial: Candidate | None = field(default=None, init=False)
    _has_trials: bool = field(default=False, init=False)  # since the last solve
    _latest: LearningState | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        problem, settings = self.problem, self.settings
        most = most_transitions(problem.spaces.observation_size, problem.spaces.action_size)
        if settings.buffer_size != Settings.buffer_size:
            check_capacity(settings.buffer_size, most)
        self.buffer.capacity = min(settings.buffer_size, most)
        if problem.deadline and self.cost:
            raise ValueError(
                "with discrete actions, cost= is given no step: leave out horizon and time_index, and read the time "
                "from the states"
            )
        if settings.estimator != "linear":
            return
        if problem.spaces.choices:
            raise ValueError("estimator='linear' is the paper's, for continuous actions: use the default estimator")
        if problem.requirements.concern_moves or settings.history not in ("auto", 0):
            raise ValueError(
                "estimator='linear' is the paper's, and has no memory, which history, track, max_rate and move_cost "
                "need: use the default estimator"
            )
        if not (problem.horizon and problem.control_cost and np.linalg.eigvalsh(problem.control_cost.curvature)[0] > 0):
            raise ValueError(
                "estimator='linear' needs a finite horizon and a quadratic cost on every action: "
                "pass horizon, time_index and control_cost, or use the default estimator"
            )

    @classmethod
    def of(cls, state: LearningState) -> "Learner":
        """One that can fit but not explore: the user's baseline is no part of a snapshot, so a flag stands for it."""
        buffer = Buffer(len(state.transitions))
        buffer.extend(state.transitions)
        names = {each.name for each in fields(state)} - {"transitions", "has_baseline"}
        return cls(buffer=buffer, baseline=state.has_baseline or None, **{name: getattr(state, name) for name in names})

    def snapshot(self) -> LearningState:
        """What has been derived from the transitions alone is kept until they change."""
        names = {each.name for each in fields(LearningState)} - {"transitions"}
        state = LearningState(transitions=self.buffer.transitions, **{name: getattr(self, name) for name in names})
        last, self._latest = self._latest, state
        if (
            last
            and (last.seen, len(last.transitions)) == (state.seen, len(state.transitions))
            and last.problem is state.problem
        ):
            vars(state).update(vars(last) | vars(state))
        return state

    @property
    def has_baseline(self) -> bool:
        return self.baseline is not None

    @property
    def violations(self) -> int:
        return violations(self.problem, self.buffer.transitions)

    @property
    def fits(self) -> Fits:
        return Fits(*(getattr(self, name) for name in Fits._fields))

    def take_over(self, fits: Fits) -> None:
        vars(self).update(fits._asdict(), on_trial=None)

    def extend(self, batches: Iterable[Transitions]) -> None:
        for batch in filter(len, batches):
            self.buffer.extend(batch)
            self.seen += len(batch)

    def sample(self) -> Sample:
        return self.snapshot().sample

    @property
    def controller(self) -> Controller:
        """The one that `predict` follows."""
        return self.solution.controller if self.solution else Controller(self.problem, Clock(0.0, 1.0), None)

    def refit_is_due(self) -> bool:
        done = max(self.exploration.seen - self.task_began, 0) if self.exploration else 0
        if horizon := self.problem.horizon:
            gap = finite_horizon.refit_gap(done, horizon, self.exploration)
        else:
            gap = discounted.refit_gap(done, self.tuning.schedule)
        if self.has_baseline and not done:
            gap = max(gap, self.tuning.caution.first_steps)
        return self.seen - self.task_began >= done + gap

    def refit(self) -> ExplorationState:
        """Bring the model and the exploring controller up to date."""
        self.exploration, self.on_trial = fitting.refit(self.snapshot()), None
        return self.exploration

    def begin_trial(self) -> ExplorationState:
        self.exploration, self.on_trial = fitting.propose(self.snapshot())
        self.candidates = (*self.candidates[-self.tuning.trials.most :], self.on_trial)
        self._has_trials = True
        return self.exploration

    def abandon_trial(self) -> None:
        self.candidates, self.on_trial = self.candidates[:-1], None

    def solve(self) -> None:
        """Bring `solution` up to date. A trial, under way or made when the data was nearly the same, has its say."""
        actors = self.buffer.transitions.actors
        is_recent = (actors[-len(actors) // 5 :] >= FIRST_TRIAL).any()
        self.adopt(*(fitting.conclude if self._has_trials or is_recent else fitting.solve)(self.snapshot()))

    def adopt(self, solution: Solution, winner: Candidate) -> None:
        self.solution, self.candidates, self.on_trial, self._has_trials = solution, (winner,), None, False

    def preview(self) -> None:
        """Solve without any effect on later fits. Another thread may be learning, and its newer solution stays."""
        state = self.snapshot()
        solution, _ = fitting.solve(state)
        if self.solution is state.solution:
            self.solution = solution

    def discount(self) -> float:
        """That of the next solve."""
        if len(self.buffer):
            return fitting.solver_for(self.snapshot()).discount
        return 1.0 if self.problem.horizon else np.nan if self.settings.gamma is None else self.settings.gamma

    def diagnose(self, refit: bool = True) -> Diagnosis:
        return fitting.diagnose(self.snapshot(), refit)

    @fitting.on_one_thread
    def control_affine_model(self) -> Model:
        """Of the whole buffer. It needs no cost function, which a loaded agent may lack."""
        return finite_horizon.FiniteHorizon(replace(self.snapshot(), cost=None)).model

    def warm_start(self) -> WarmStart | None:
        parts = self.exploration, self.solution.model if self.solution else None, self.inherited, self.candidates
        return WarmStart(*parts) if any(parts) else None

    def restore(self, warm_start: WarmStart) -> None:
        self.exploration, self.inherited = warm_start.exploration, warm_start.inherited
        self.candidates = warm_start.candidates
        self.solution = self.solution and replace(self.solution, model=warm_start.solved)

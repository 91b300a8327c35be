"""What is known before any step: the spaces, and whatever the environment or the user declares."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rkhs_pi_agent.data.buffer import Transitions
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.requirements import REQUIREMENTS, Requirements
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.settings import number, whole_number

DECLARABLE = ("dt", "horizon", "control_cost", "time_index")
MAX_HORIZON = 2_000


@dataclass(frozen=True)
class Clock:
    """How the observation's time entry counts steps."""

    origin: float
    tick: float


@dataclass(frozen=True)
class Problem:
    spaces: Spaces
    horizon: int | None
    time_index: int | None
    control_cost: ActionCost | None  # the declared control cost of one step, in scaled actions
    requirements: Requirements = field(default_factory=Requirements)
    deadline: tuple[int, int] | None = None  # the horizon and time_index of discrete actions, whose solver has neither

    @classmethod
    def declare(
        cls,
        spaces: Spaces,
        dt: Any = 1.0,
        horizon: Any = None,
        control_cost: Any = None,
        time_index: Any = None,
        **required: Any,
    ) -> "Problem":
        if (horizon is None) != (time_index is None):
            raise ValueError(
                "horizon and time_index go together: give both (gymnasium.wrappers.TimeAwareObservation adds "
                "a time entry), or neither for a discounted problem"
            )
        size = spaces.observation_size
        if horizon is not None:
            horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
            time_index = whole_number("time_index", time_index, -size, size - 1) % size
            if size == 1:
                raise ValueError("the observation holds only the time: add the state to it")
        dt = number("dt", dt, 1e-12, 1e12)
        requirements = Requirements.declare(spaces, **required)
        if requirements.track:  # a steady offset is a matter of no horizon, so the time is one more entry of the state
            horizon = time_index = None
        if time_index in requirements.limits:
            raise ValueError(f"limits names entry {time_index}, which is the time: no action can hold that back")
        scaled_cost = None if control_cost is None else _scaled_control_cost(spaces, control_cost, dt)
        if spaces.choices and horizon:
            return cls(spaces, None, None, scaled_cost, requirements, (horizon, time_index))
        return cls(spaces, horizon, time_index, scaled_cost, requirements)

    @property
    def as_declared(self) -> "Problem":
        """With a `deadline` as its horizon."""
        horizon, time_index = self.deadline or (self.horizon, self.time_index)
        return replace(self, horizon=horizon, time_index=time_index, deadline=None)

    def amended(self, declarations: dict[str, Any]) -> "Problem":
        """With `declarations` in place of its own."""
        own: dict[str, Any] = {"horizon": self.as_declared.horizon, "time_index": self.as_declared.time_index}
        own |= {"track": self.requirements.track}
        amended = Problem.declare(self.spaces, **own | declarations)
        kept = {name: getattr(self.requirements, name) for name in REQUIREMENTS if name not in declarations}
        amended = replace(amended, requirements=replace(amended.requirements, **kept))
        return amended if "control_cost" in declarations else replace(amended, control_cost=self.control_cost)

    def has_control_cost_of(self, other: "Problem") -> bool:
        if not (self.control_cost and other.control_cost):
            return self.control_cost is other.control_cost
        return np.allclose(self.control_cost.curvature, other.control_cost.curvature, atol=0)

    def states(self, observations: Array) -> Array:
        return observations.take(self._state_dimensions, axis=-1)

    def dimension(self, entry: int) -> int:
        """Where an entry of the observation is in the state."""
        return int(np.searchsorted(self._state_dimensions, entry))

    def steps(self, observations: Array, clock: Clock) -> Array:
        if self.time_index is None:
            return np.zeros(len(observations), dtype=int)
        return np.rint(((observations[:, self.time_index] - clock.origin) / clock.tick).clip(-1.0, 1e9)).astype(int)

    def read_clock(self, transitions: Transitions) -> Clock:
        if self.time_index is None:
            return Clock(0.0, 1.0)
        times = transitions.observations[:, self.time_index]
        ticks = transitions.next_observations[:, self.time_index] - times
        tick = float(np.median(ticks))
        even = np.abs(ticks - tick) < 0.25 * abs(tick)
        if even.mean() < 0.95:
            raise ValueError(
                f"observation entry {self.time_index} does not advance evenly, so it cannot be the time: "
                "correct time_index, or remove the wrapper that rescales it"
            )
        tick = float(ticks[even].mean())
        counts = times / tick
        # Data may begin midway through an episode, so take the clock to start at zero wherever that fits.
        from_zero = counts.min() > -0.5 and counts.max() < (self.horizon or 1) - 0.5
        from_zero = from_zero and abs(counts.min() - round(counts.min())) < 0.1
        return Clock(0.0 if from_zero else float(counts.min() * tick), tick)

    def sample(self, transitions: Transitions, clock: Clock) -> Sample:
        steps, ended = self.steps(transitions.observations, clock), transitions.terminated
        if self.horizon is not None:
            # The clock jumps where someone else reset the environment between two calls of learn().
            real = self.steps(transitions.next_observations, clock) == steps + 1
            if not real.all():
                transitions, steps, ended = transitions[real], steps[real], ended[real]
            if steps.max() >= self.horizon:
                raise ValueError(
                    f"an episode ran {steps.max() + 1} steps, past the horizon of {self.horizon}: "
                    "raise horizon, or wrap the environment in gymnasium.wrappers.TimeLimit"
                )
            ended = ended & (steps < self.horizon - 1)
        elif self.deadline:
            timed = self.as_declared
            ended = ended | (timed.steps(transitions.next_observations, timed.read_clock(transitions)) >= timed.horizon)
        return Sample(
            states=self.states(transitions.observations),
            actions=transitions.actions,
            action_means=transitions.action_means,
            action_stds=transitions.action_stds,
            costs=transitions.costs,
            next_states=self.states(transitions.next_observations),
            steps=steps,
            first=transitions.first if self.horizon is None else steps == 0,
            ended=ended,
            actors=transitions.actors,
        )

    @cached_property
    def _state_dimensions(self) -> Array:
        return np.array([entry for entry in range(self.spaces.observation_size) if entry != self.time_index])


def _scaled_control_cost(spaces: Spaces, control_cost: Any, dt: float) -> ActionCost:
    """½ uᵀ H u dt, with u the environment's action."""
    size, centre, radius = spaces.action.low.size, spaces.action_centre, spaces.action_radius
    try:
        matrix = dt * np.array(control_cost, dtype=float)
        matrix = matrix if matrix.ndim == 2 else np.diag(np.broadcast_to(matrix, size))
        valid = matrix.shape == (size, size) and np.allclose(matrix, matrix.T)
        valid = valid and np.linalg.eigvalsh(matrix)[0] >= -1e-12 * np.trace(matrix)
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            f"control_cost must be a number, {size} numbers or a symmetric {size} × {size} matrix, "
            f"with no negative eigenvalue, got {control_cost!r}"
        )
    if choices := spaces.choices:  # a one-hot row times these is the action
        values = np.eye(size)[:, choices.owners] * (spaces.action.low.ravel()[choices.owners] + choices.options)
        return ActionCost(np.array(0.0), centre, values.T @ matrix @ values)
    return ActionCost(
        np.array(centre @ matrix @ centre / 2), radius * (matrix @ centre), np.outer(radius, radius) * matrix
    )

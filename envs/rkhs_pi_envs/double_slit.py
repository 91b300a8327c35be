"""A particle that must pass a wall through one of its slits, then reach a target."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rkhs_pi_envs.checks import Array, finite_array, non_negative
from rkhs_pi_envs.task import DT, HORIZON, Task
from rkhs_pi_envs.viewer import Frame

WALL_COST = 1e4
MAX_SPEED = 20.0

FRAME_HEIGHT, FRAME_WIDTH, MARGIN = 400, 640, 20
WALL_COLOUR, PATH_COLOUR, TARGET_COLOUR = (70, 70, 70), (0, 114, 178), (213, 94, 0)


class DoubleSlit(Task):
    """The double slit.

    | | |
    |---|---|
    | observation | `[position, step / 100]` |
    | action | velocity / 20, in [-1, 1] |
    | start | uniform in `start_range`, or `reset(options={"start": x})` |
    | state cost | 10⁴ after `wall_step` steps unless inside one of `slits` |
    | terminal cost | `terminal_weight * (position - target)²` |
    | end | terminated after 100 steps; hitting the wall does not end the episode |
    """

    def __init__(
        self,
        *,
        slits: Sequence[Sequence[float]] = ((-3.3, -2.5), (2.5, 3.3)),
        wall_step: int = 50,
        target: float = 0.0,
        noise: float = 0.5,
        control_weight: float = 20.0,
        terminal_weight: float = 100.0,
        start_range: Sequence[float] = (-4.0, 4.0),
        render_mode: str | None = None,
    ) -> None:
        super().__init__(
            state_size=1,
            action_size=1,
            max_control=MAX_SPEED,
            noise=noise,
            control_weight=control_weight,
            render_mode=render_mode,
        )
        self.slits = finite_array("slits", slits, (-1, 2))
        self.start_range = finite_array("start_range", start_range, (2,))
        if (self.slits[:, 0] >= self.slits[:, 1]).any():
            raise ValueError(f"each of slits must be (low, high) with low < high, got {slits!r}")
        if self.start_range[0] > self.start_range[1]:
            raise ValueError(f"start_range must be (low, high) with low <= high, got {start_range!r}")
        if wall_step not in range(1, HORIZON + 1):
            raise ValueError(f"wall_step must be a whole number from 1 to {HORIZON}, got {wall_step!r}")
        self.wall_step = int(wall_step)
        self.target = float(finite_array("target", target, ()))
        self.terminal_weight = non_negative("terminal_weight", terminal_weight)
        self._path: list[float] = []

    def blocked(self, positions: Array) -> NDArray[np.bool_]:
        """Whether the wall is solid at each of `positions`, (n,)."""
        column = positions[:, None]
        return np.logical_not(((self.slits[:, 0] < column) & (column < self.slits[:, 1])).any(axis=1))

    def state_cost(self, states: Array, step: int) -> Array:
        """The cost of arriving at `states`, (n, 1), after step number `step`."""
        cost = np.zeros(len(states))
        if step == self.wall_step - 1:
            cost += WALL_COST * self.blocked(states[:, 0])
        if step == HORIZON - 1:
            cost += self.terminal_weight * (states[:, 0] - self.target) ** 2
        return cost

    def _begin(self, start: Any | None) -> Array:
        if start is None:
            start = self.np_random.uniform(*self.start_range)
        state = finite_array("start", start, (1,))
        self._path = [state[0]]
        return state

    def _move(self, control: Array) -> Array:
        state = self.state + control * DT
        self._path.append(state[0])
        return state

    def _arrival_cost(self, step: int) -> float:
        return self.state_cost(self.state[None], step)[0]

    def _draw(self) -> Frame:
        reach = 1 + np.abs([*self.slits.flat, *self.start_range, self.target]).max()
        heights = np.linspace(reach, -reach, FRAME_HEIGHT)
        columns = np.linspace(MARGIN, FRAME_WIDTH - MARGIN, HORIZON + 1).astype(int)
        frame = np.full((FRAME_HEIGHT, FRAME_WIDTH, 3), 255, np.uint8)

        def dot(column: int, position: float, radius: int, colour: tuple[int, int, int]) -> None:
            row = int(np.abs(heights - position).argmin())
            frame[max(row - radius, 0) : row + radius, column - radius : column + radius] = colour

        wall = columns[self.wall_step]
        frame[self.blocked(heights), wall - 3 : wall + 3] = WALL_COLOUR
        dot(columns[-1], self.target, 6, TARGET_COLOUR)
        if self._path:
            passed = columns[: len(self._path)]
            for column in range(passed[0], passed[-1]):
                dot(column, float(np.interp(column, passed, self._path)), 1, PATH_COLOUR)
            dot(passed[-1], self._path[-1], 4, PATH_COLOUR)
        return frame

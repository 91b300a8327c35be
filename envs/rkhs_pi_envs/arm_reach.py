"""An arm that reaches for a target while its tip stays on a whiteboard."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rkhs_pi_envs.checks import Array, finite_array
from rkhs_pi_envs.robot import Robot
from rkhs_pi_envs.scene import photograph
from rkhs_pi_envs.task import DT, HORIZON, Task
from rkhs_pi_envs.viewer import Frame

MAX_SPEED = 2.0
START_SPREAD = 0.05
PLANE_WEIGHT = 1000.0
TARGET_WEIGHT = 2500.0


class ArmReach(Task):
    """A KUKA iiwa under gravity, whose joint velocities are tracked by inverse dynamics.

    | | |
    |---|---|
    | observation | `[joint angles..., step / 100]` |
    | action | joint velocities / 2, each in [-1, 1] |
    | start | `home` ± 0.05 uniform, or `reset(options={"start": angles})` |
    | state cost | `1000 * (tip_x - plane)² * dt` |
    | terminal cost | `2500 * |tip - target|²` |
    | end | terminated after 100 steps |
    | info | `tip`, the tip's position |

    `joints` and `tip_link` are names, or numbers counted from 1. The default tip is the last link.
    """

    values_per_joint = 1

    def __init__(
        self,
        *,
        target: Sequence[float] = (0.6, 0.2, 0.75),
        plane: float = 0.6,
        home: Sequence[float] = (0.0, 0.3, 0.0, -1.5, 0.0),
        urdf: str | Path = "kuka_iiwa/model.urdf",
        joints: Sequence[int | str] = (1, 2, 3, 4, 6),
        tip_link: int | str | None = None,
        noise: float = 0.01,
        control_weight: float = 100.0,
        render_mode: str | None = None,
    ) -> None:
        self.robot = Robot(urdf, joints, tip_link, DT)
        super().__init__(
            state_size=self.values_per_joint * len(joints),
            action_size=len(joints),
            max_control=MAX_SPEED,
            noise=noise,
            control_weight=control_weight,
            render_mode=render_mode,
        )
        self.target = finite_array("target", target, (3,))
        self.plane = float(finite_array("plane", plane, ()))
        self.home = self._pose("home", home)
        self._trail: list[Array] = []

    def close(self) -> None:
        super().close()
        self.robot.close()

    def _pose(self, name: str, angles: Any) -> Array:
        pose = finite_array(f"{name} (one angle for each of joints)", angles, (self.action_size,))
        if (pose != pose.clip(*self.robot.limits.T)).any():
            raise ValueError(f"{name} must lie within the joint limits {self.robot.limits.round(2).tolist()}")
        return pose

    def _begin(self, start: Any | None) -> Array:
        if start is None:
            offset = self.np_random.uniform(-START_SPREAD, START_SPREAD, len(self.home))
            start = (self.home + offset).clip(*self.robot.limits.T)
        self.robot.place(self._pose("start", start))
        self._trail = [self.robot.tip()]
        return self._joint_state()

    def _move(self, control: Array) -> Array:
        self._drive(control)
        self._trail.append(self.robot.tip())
        return self._joint_state()

    def _drive(self, control: Array) -> None:
        self.robot.track(control)

    def _joint_state(self) -> Array:
        return self.robot.positions

    def _arrival_cost(self, step: int) -> float:
        cost = PLANE_WEIGHT * DT * (self._trail[-1][0] - self.plane) ** 2
        return cost + self._target_cost() if step == HORIZON - 1 else cost

    def _target_cost(self) -> float:
        return float(TARGET_WEIGHT * np.sum((self._trail[-1] - self.target) ** 2))

    def _info(self) -> dict[str, Any]:
        return {"tip": self._trail[-1].copy()}

    def _draw(self) -> Frame:
        return photograph(self.robot, self.plane, self.target, self._trail)

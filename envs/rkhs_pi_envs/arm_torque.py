"""The reaching arm, driven by torques."""

from typing import Any

import numpy as np

from rkhs_pi_envs.arm_reach import ArmReach
from rkhs_pi_envs.checks import Array
from rkhs_pi_envs.task import DT


class ArmReachTorque(ArmReach):
    """`ArmReach`, with the same keywords, start and costs, but second-order dynamics.

    | | |
    |---|---|
    | observation | `[joint angles..., joint velocities..., step / 100]` |
    | action | torques beyond gravity compensation, over `2 * inertia`, each in [-1, 1] |

    `inertia` is the diagonal of the mass matrix at `home`, so a full action gives each joint about
    2 rad/s² whatever the robot. Episodes start at rest, and `noise` is 0.001 by default.
    """

    values_per_joint = 2

    def __init__(self, *, noise: float = 0.001, **keywords: Any) -> None:
        super().__init__(noise=noise, **keywords)
        self.inertia = np.diag(self.robot.mass_matrix(self.home))

    def _drive(self, control: Array) -> None:
        robot = self.robot
        accelerations = robot.accelerations(robot.positions, robot.velocities, self.inertia * control)
        robot.track(robot.velocities + DT * accelerations)

    def _joint_state(self) -> Array:
        return np.append(self.robot.positions, self.robot.velocities)

"""Pictures of the arm, its whiteboard and its target."""

from collections.abc import Sequence

import numpy as np

from rkhs_pi_envs.checks import Array
from rkhs_pi_envs.robot import Robot, pybullet
from rkhs_pi_envs.viewer import Frame

WIDTH, HEIGHT = 480, 400
VIEW = pybullet.computeViewMatrix((-0.55, -1.35, 1.25), (0.35, 0.0, 0.52), (0, 0, 1))
PROJECTION = pybullet.computeProjectionMatrixFOV(45, WIDTH / HEIGHT, 0.1, 5)
BOARD_HALF_SIZE = (0.004, 0.55, 0.5)
BOARD_HEIGHT = 0.65
PEN_LENGTH = 0.06  # the board is drawn this far behind its plane, so that it does not hide the flange
BOARD_COLOUR, INK_COLOUR, TARGET_COLOUR = (0.85, 0.9, 0.95, 1), (0, 114, 178), (0, 158, 115)


def photograph(robot: Robot, plane: float, target: Array, trail: Sequence[Array]) -> Frame:
    """Render the robot, with the tip's `trail` and the target drawn over it."""
    if robot.call(pybullet.getNumBodies) == 1:
        board = robot.call(
            pybullet.createVisualShape, pybullet.GEOM_BOX, halfExtents=BOARD_HALF_SIZE, rgbaColor=BOARD_COLOUR
        )
        robot.call(
            pybullet.createMultiBody,
            baseVisualShapeIndex=board,
            basePosition=(plane + PEN_LENGTH, 0, BOARD_HEIGHT),
        )
    pixels = robot.call(
        pybullet.getCameraImage,
        WIDTH,
        HEIGHT,
        VIEW,
        PROJECTION,
        lightDirection=(-1, -1, 1.5),
        renderer=pybullet.ER_TINY_RENDERER,
        flags=pybullet.ER_NO_SEGMENTATION_MASK,
    )[2]
    frame = np.array(pixels, np.uint8).reshape(HEIGHT, WIDTH, 4)[..., :3].copy()
    for point in trail:
        _mark(frame, point, 1, INK_COLOUR)
    _mark(frame, target, 4, TARGET_COLOUR)
    return frame


def _mark(frame: Frame, point: Array, radius: int, colour: tuple[int, int, int]) -> None:
    x, y, _, w = np.append(point, 1) @ np.reshape(VIEW, (4, 4)) @ np.reshape(PROJECTION, (4, 4))
    column, row = round((1 + x / w) * WIDTH / 2), round((1 - y / w) * HEIGHT / 2)
    if min(row, column) >= radius:
        frame[row - radius : row + radius + 1, column - radius : column + radius + 1] = colour

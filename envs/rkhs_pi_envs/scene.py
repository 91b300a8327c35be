"""Pictures of the arm, its whiteboard and its target."""

from collections.abc import Sequence

import numpy as np

from rkhs_pi_envs.checks import Array
from rkhs_pi_envs.robot import Robot, pybullet
from rkhs_pi_envs.viewer import Frame

WIDTH, HEIGHT = 480, 400
VIEW = pybullet.computeViewMatrix((1.95, -0.85, 1.0), (0.45, 0.0, 0.55), (0, 0, 1))
PROJECTION = pybullet.computeProjectionMatrixFOV(45, WIDTH / HEIGHT, 0.1, 5)
BOARD_CORNERS = np.array([[-0.45, 0.2], [0.45, 0.2], [0.45, 1.1], [-0.45, 1.1]])  # y and z
BOARD_COLOUR, INK_COLOUR, TARGET_COLOUR = (150, 160, 170), (213, 0, 50), (0, 158, 115)


def photograph(robot: Robot, plane: float, target: Array, trail: Sequence[Array]) -> Frame:
    """Render the robot through the board, so that its tip shows, and draw the tip's `trail` and the target on that."""
    pixels = robot.call(
        pybullet.getCameraImage,
        WIDTH,
        HEIGHT,
        VIEW,
        PROJECTION,
        lightDirection=(1, -1, 1.5),
        renderer=pybullet.ER_TINY_RENDERER,
        flags=pybullet.ER_NO_SEGMENTATION_MASK,
    )[2]
    frame = np.array(pixels, np.uint8).reshape(HEIGHT, WIDTH, 4)[..., :3].copy()
    for y, z in np.linspace(BOARD_CORNERS, np.roll(BOARD_CORNERS, 1, axis=0), 130).reshape(-1, 2):
        _mark(frame, np.array([plane, y, z]), 1, BOARD_COLOUR)
    for point in trail:
        _mark(frame, point, 1, INK_COLOUR)
    _mark(frame, target, 4, TARGET_COLOUR)
    return frame


def _mark(frame: Frame, point: Array, radius: int, colour: tuple[int, int, int]) -> None:
    x, y, _, w = np.append(point, 1) @ np.reshape(VIEW, (4, 4)) @ np.reshape(PROJECTION, (4, 4))
    column, row = round((1 + x / w) * WIDTH / 2), round((1 - y / w) * HEIGHT / 2)
    if min(row, column) >= radius:
        frame[row - radius : row + radius + 1, column - radius : column + radius + 1] = colour

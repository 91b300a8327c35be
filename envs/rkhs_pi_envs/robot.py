"""A fixed-base robot in its own pybullet client."""

import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rkhs_pi_envs.checks import Array

try:
    import pybullet
    import pybullet_data
except ImportError as error:
    raise ImportError("the arm needs pybullet: install the extra with pip install '.[arm]'") from error

GRAVITY = 9.81


class Robot:
    """A URDF under gravity and torque control, with no motors or damping.

    `joints` are the ones that the task drives, by name or by number, counted from 1 among the
    movable joints. The others are held at zero, or at the limit nearest to it.
    """

    _positions: Array  # of all movable joints
    _velocities: Array

    def __init__(self, urdf: str | Path, joints: Sequence[int | str], tip_link: int | str | None, dt: float) -> None:
        self._arguments = (urdf, joints, tip_link, dt)
        self.dt = dt
        path = _find_urdf(urdf)
        self.client = pybullet.connect(pybullet.DIRECT)
        self.close = weakref.finalize(self, pybullet.disconnect, self.client)
        self.call(pybullet.setGravity, 0, 0, -GRAVITY)
        self.call(pybullet.setTimeStep, dt)
        try:
            self.body = self.call(
                pybullet.loadURDF, str(path), useFixedBase=True, flags=pybullet.URDF_USE_INERTIA_FROM_FILE
            )
        except pybullet.error as error:
            raise ValueError(f"pybullet cannot load urdf {str(path)!r}: check it and its meshes") from error

        count = self.call(pybullet.getNumJoints, self.body)
        self._links = [self.call(pybullet.getJointInfo, self.body, link) for link in range(count)]
        movable = [info for info in self._links if info[2] != pybullet.JOINT_FIXED]
        self._movable = [info[0] for info in movable]
        self.driven = np.array([_look_up("joint", joint, [info[1].decode() for info in movable]) for joint in joints])
        if not self.driven.size or len(set(self.driven)) < len(self.driven):
            raise ValueError(f"joints must name at least one joint, and each once, got {joints!r}")
        link_names = [info[12].decode() for info in self._links]
        self._tip = count - 1 if tip_link is None else _look_up("link", tip_link, link_names)

        limits = np.array([info[8:10] if info[8] <= info[9] else (-np.inf, np.inf) for info in movable])
        self.limits = limits[self.driven]
        self._rest = np.clip(0.0, *limits.T)
        self._release_joints()
        self.place(self._rest[self.driven])

    def call(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        """Call a pybullet function on this robot's client."""
        if not self.close.alive:  # pybullet may have given the client's id to another robot
            raise RuntimeError("this environment is closed: make a new one")
        return function(*args, **kwargs, physicsClientId=self.client)

    @property
    def positions(self) -> Array:
        return self._positions[self.driven]

    @property
    def velocities(self) -> Array:
        return self._velocities[self.driven]

    def tip(self) -> Array:
        """The world position of the tip link's frame."""
        return np.array(self._link_frame(self._tip)[0])

    def place(self, positions: Array) -> None:
        """Put the driven joints at `positions`, at rest."""
        self._set_joints(self._whole(positions, self._rest), 0 * self._rest)

    def mass_matrix(self, positions: Array) -> Array:
        """That of the driven joints, with the others held."""
        matrix = self.call(pybullet.calculateMassMatrix, self.body, self._whole(positions, self._rest).tolist())
        return np.array(matrix)[self.driven][:, self.driven]

    def accelerations(self, positions: Array, velocities: Array, torques: Array) -> Array:
        """What `torques` on top of gravity compensation do to the driven joints, with the others held."""
        pose, still = self._whole(positions, self._rest), 0 * self._rest
        moving, resting = (self._torques(pose, speeds, still) for speeds in (self._whole(velocities, still), still))
        return np.linalg.solve(self.mass_matrix(positions), torques - np.subtract(moving, resting)[self.driven])

    def track(self, velocities: Array) -> None:
        """Step with the torques that give the driven joints `velocities`, by inverse dynamics."""
        wanted = self._whole(velocities, (self._rest - self._positions) / self.dt)
        torques = self._torques(self._positions, self._velocities, (wanted - self._velocities) / self.dt)
        self.call(
            pybullet.setJointMotorControlArray,
            self.body,
            self._movable,
            pybullet.TORQUE_CONTROL,
            forces=torques,
        )
        self.call(pybullet.stepSimulation)
        states = self.call(pybullet.getJointStates, self.body, self._movable)
        self._positions, self._velocities = np.array([state[:2] for state in states]).T

    def screw_axes(self) -> list[tuple[int, Array, Array | None]]:
        """The driven joints between base and tip, base first, in the present pose.

        Each is its place among the driven joints, its world axis, and a point on the axis
        (None if it slides).
        """
        places = {self._movable[joint]: place for place, joint in enumerate(self.driven)}
        axes = []
        link = self._tip
        while link >= 0:
            info = self._links[link]
            if link in places:
                origin = np.array(self._link_frame(link)[0])
                # pybullet gives the axis in the link's inertial frame.
                inertial = self.call(pybullet.getLinkState, self.body, link, computeForwardKinematics=True)[1]
                axis = np.reshape(pybullet.getMatrixFromQuaternion(inertial), (3, 3)) @ info[13]
                axes.append((places[link], axis, None if info[2] == pybullet.JOINT_PRISMATIC else origin))
            link = info[16]
        return axes[::-1]

    def __reduce__(self) -> tuple[Any, ...]:
        return Robot, self._arguments, (self._positions, self._velocities)

    def __setstate__(self, state: tuple[Array, Array]) -> None:
        self._set_joints(*state)

    def _whole(self, driven: Array, others: Array) -> Array:
        values = others.copy()
        values[self.driven] = driven
        return values

    def _torques(self, *motion: Array) -> tuple[float, ...]:
        """Inverse dynamics, from the positions, velocities and accelerations of all movable joints."""
        return self.call(pybullet.calculateInverseDynamics, self.body, *(part.tolist() for part in motion))

    def _link_frame(self, link: int) -> tuple[Any, Any]:
        return self.call(pybullet.getLinkState, self.body, link, computeForwardKinematics=True)[4:6]

    def _set_joints(self, positions: Array, velocities: Array) -> None:
        for joint, position, velocity in zip(self._movable, positions, velocities, strict=True):
            self.call(pybullet.resetJointState, self.body, joint, position, velocity)
        self._positions, self._velocities = positions, velocities

    def _release_joints(self) -> None:
        self.call(
            pybullet.setJointMotorControlArray,
            self.body,
            self._movable,
            pybullet.VELOCITY_CONTROL,
            forces=[0.0] * len(self._movable),
        )
        for link in range(-1, len(self._links)):
            self.call(pybullet.changeDynamics, self.body, link, linearDamping=0, angularDamping=0, jointDamping=0)


def _find_urdf(urdf: str | Path) -> Path:
    for path in (Path(urdf), Path(pybullet_data.getDataPath(), urdf)):
        if path.is_file():
            return path
    raise ValueError(f"no urdf at {str(urdf)!r}: give a file's path, or a path inside pybullet_data")


def _look_up(kind: str, key: int | str, names: list[str]) -> int:
    if isinstance(key, str) and key in names:
        return names.index(key)
    if not isinstance(key, str) and key in range(1, len(names) + 1):
        return int(key) - 1
    raise ValueError(f"the urdf has no {kind} {key!r}: use 1 to {len(names)}, or one of {', '.join(names)}")

import copy

import gymnasium as gym
import numpy as np
import pybullet
import pytest
from gymnasium.utils.env_checker import check_env

from rkhs_pi_agent.experiments.measurements.scores import PANDA
from rkhs_pi_agent.experiments.references import reference_for
from rkhs_pi_agent.interop.environments import make_environment as make
from rkhs_pi_envs.robot import Robot

IDS = ["DoubleSlit-v0", "ArmReach-v0", "ArmReachTorque-v0", "ArmReachGoal-v0"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("env_id", IDS)
def test_passes_both_checkers(env_id):
    from stable_baselines3.common import env_checker

    check_env(make(env_id).unwrapped, skip_render_check=True)
    env_checker.check_env(make(env_id).unwrapped)
    env = make(env_id)
    env.reset(seed=0)
    assert [env.step(env.action_space.sample())[2] for _ in range(100)] == [False] * 99 + [True]


@pytest.mark.parametrize("env_id", IDS[:2])
@pytest.mark.parametrize("mode", ["rgb_array", "human"])
def test_rendering_shows_motion_and_leaves_the_trajectory(env_id, mode):
    shown, plain = make(env_id, render_mode=mode), make(env_id)
    shown.reset(seed=0), plain.reset(seed=0)
    frames, action = [], np.ones(plain.action_space.shape)
    for _ in range(2):
        assert np.array_equal(shown.step(action)[0], plain.step(action)[0])
        frames.append(shown.render() if mode == "rgb_array" else shown.unwrapped._viewer._image.get_array())
    assert frames[0].dtype == np.uint8 and frames[0].shape[2] == 3 and (frames[0] != frames[1]).any()
    shown.close(), shown.close()


@pytest.mark.parametrize("env_id", IDS)
def test_one_seed_fixes_the_later_starts(env_id):
    env = make(env_id)
    runs = [[gym.spaces.flatten(env.observation_space, env.reset(seed=s)[0]) for s in (3, None, None)] for _ in "ab"]
    assert np.array_equal(*runs) and not np.array_equal(runs[0][1], runs[0][2])


@pytest.mark.parametrize(("start", "wall"), [(0.0, 1e4), (3.0, 0.0), (-3.4, 1e4)])
def test_slit_costs(start, wall):
    env = make("DoubleSlit-v0", noise=0)
    env.reset(options={"start": start})
    costs = [-env.step([0.0])[1] for _ in range(100)]
    assert costs == pytest.approx([0] * 49 + [wall] + [0] * 49 + [100 * start**2])


def test_slit_clips_its_action():
    env = make("DoubleSlit-v0", noise=0)
    env.reset(options={"start": 0})
    observation, reward, *_ = env.step([7.0])
    assert (observation[0], reward) == pytest.approx((0.4, -0.5 * 20 * 20**2 * 0.02))


@pytest.mark.parametrize(
    ("env_id", "keywords"), [("ArmReach-v0", {}), ("ArmReachTorque-v0", {}), ("ArmReach-v0", PANDA), (IDS[2], PANDA)]
)
def test_simulator_follows_the_reference_equations(env_id, keywords):
    env, rng = make(env_id, noise=0, **keywords), np.random.default_rng(0)
    reference, state = reference_for(env), env.reset(seed=0)[0][None, :-1].astype(float)
    for step in range(100):
        action = rng.uniform(-0.3, 0.3, 5)
        observation, reward, *_, info = env.step(action)
        state = reference.advance(state, action[None])
        assert observation[:-1] == pytest.approx(state[0], abs=1e-5)
        assert info["tip"] == pytest.approx(reference.kinematics.tip(state)[0], abs=1e-5)
        assert -reward == pytest.approx(4 * action @ action + reference.state_cost(state, step)[0], rel=1e-3)


@pytest.mark.parametrize("dt", [0.02, 0.002])
def test_small_torques_accelerate_as_the_mass_matrix_says(dt):
    robot = Robot("kuka_iiwa/model.urdf", range(1, 8), None, dt)
    pose = np.array([0, 0.3, 0, -1.5, 0, 0.4, 0])
    for torque in 1e-4 * np.eye(7):
        robot.place(pose)
        for _ in range(round(0.02 / dt)):
            robot.track(robot.velocities + dt * robot.accelerations(robot.positions, robot.velocities, torque))
        assert robot.mass_matrix(pose) @ robot.velocities / 0.02 == pytest.approx(torque, abs=1e-7)


@pytest.mark.parametrize("env_id", IDS[1:3])
def test_largest_action_stays_in_the_space(env_id):
    env = make(env_id)
    env.reset(seed=0)
    assert all(env.observation_space.contains(env.step(np.ones(5))[0]) for _ in range(100))


def test_a_copy_of_the_arm_is_independent():
    env = make("ArmReachTorque-v0")
    env.reset(seed=0), env.step(np.ones(5))
    twin, tip = copy.deepcopy(env), env.unwrapped.robot.tip()
    moved = twin.step(np.ones(5))[0]
    assert np.array_equal(env.unwrapped.robot.tip(), tip)
    assert env.step(np.ones(5))[0] == pytest.approx(moved)


def test_a_flat_camera_image_is_still_a_frame(monkeypatch):
    env, camera = make("ArmReach-v0", render_mode="rgb_array"), pybullet.getCameraImage
    env.reset(seed=0)
    frame = env.render()
    monkeypatch.setattr(pybullet, "getCameraImage", lambda *a, **k: (0, 0, tuple(np.ravel(camera(*a, **k)[2]))))
    assert np.array_equal(env.render(), frame)


def test_goal_arm_rewards_match_the_plain_arm():
    goal, plain = make("ArmReachGoal-v0"), make("ArmReach-v0", noise=0)
    goal.unwrapped.noise, options = 0, {"start": plain.unwrapped.home}
    goal.reset(seed=0, options=options), plain.reset(options=options)
    steps = [goal.step(np.full(5, 0.05)) for _ in range(100)]
    achieved, infos = np.array([step[0]["achieved_goal"] for step in steps]), np.array([step[4] for step in steps])
    relabelled = goal.unwrapped.compute_reward(achieved, np.tile(plain.unwrapped.target, (100, 1)), infos)
    assert relabelled == pytest.approx([plain.step(np.full(5, 0.05))[1] for _ in range(100)], rel=1e-4)


@pytest.mark.parametrize(
    ("env_id", "keywords", "message"),
    [
        ("DoubleSlit-v0", {"slits": [(2, 1)]}, "low < high"),
        ("DoubleSlit-v0", {"slits": [(-3, -2, -1), (1, 2, 3)]}, "slits must be"),
        ("DoubleSlit-v0", {"wall_step": 0}, "from 1 to 100"),
        ("DoubleSlit-v0", {"noise": -1}, "zero or more"),
        ("ArmReach-v0", {"target": (1, 2)}, "target must be"),
        ("ArmReach-v0", {"urdf": "missing.urdf"}, "no urdf at"),
        ("ArmReach-v0", {"joints": ["elbow"]}, "no joint 'elbow'.*lbr_iiwa_joint_1"),
        ("ArmReachTorque-v0", {"tip_link": "pen"}, "no link 'pen'"),
        ("ArmReach-v0", {"joints": (1, 2)}, "one angle for each"),
    ],
)
def test_bad_keywords(env_id, keywords, message):
    with pytest.raises(ValueError, match=message):
        make(env_id, **keywords)


def test_a_closed_arm_cannot_move_the_next_one():
    closed = make("ArmReach-v0")
    closed.close()
    with make("ArmReach-v0"), pytest.raises(RuntimeError, match="closed"):
        closed.reset()

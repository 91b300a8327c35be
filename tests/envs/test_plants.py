import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plants import PLANTS, Exchanger, Motor

every_plant = pytest.mark.parametrize("plant", PLANTS)


def closed_loop(env, controller, steps):
    observation, infos = env.reset(seed=100)[0], []
    for _ in range(steps):
        observation, *_, info = env.step(controller(observation))
        infos.append(info | {"observation": observation})
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


@pytest.mark.filterwarnings("ignore")
@every_plant
def test_it_is_registered_and_truncated_after_three_set_points(plant):
    env = gym.make(f"rkhs_pi_envs:{plant.__name__}-v0")
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    steps = [env.step(np.array(plant.rest, float)) for _ in range(240)]
    assert [step[3] for step in steps] == [False] * 239 + [True]
    assert len({step[0][-1] for step in steps[:-1]}) == 3


@every_plant
def test_track_and_limits_name_the_entries_behind_the_error_and_the_excess(plant):
    env = plant(load=True)
    run, precision = closed_loop(env, PID(env), 100), 5 * max(plant.noise) + max(plant.quantum)
    seen = run["observation"]
    assert seen[:, list(env.track)] - seen[:, list(env.track.values())] == pytest.approx(run["error"], abs=precision)
    excess = np.max([np.abs(seen[:, entry]) - high for entry, (_, high) in env.limits().items()], axis=0)
    assert excess == pytest.approx(run["excess"], abs=precision)


@every_plant
def test_both_pids_reject_the_load_within_the_limit_and_the_tuned_is_better(plant):
    runs = [closed_loop(plant(load=True, steps=None), PID(plant, gains), 400) for gains in (None, plant.incumbent)]
    for run in runs:
        assert run["excess"].max() < 0
        assert np.abs(run["error"][-80:].mean(axis=0)).max() < 0.02 * np.ptp(plant.set_points)
    assert np.abs(runs[0]["error"]).mean() < np.abs(runs[1]["error"]).mean()


def test_an_action_arrives_after_the_dead_time():
    low, high = (closed_loop(Exchanger(), lambda _, u=u: [u], 9)["error"][:, 0] for u in (0, 100))
    assert list(low == high) == [True] * (6 + 1) + [False] * 2  # the thermowell follows the shell a step later


def test_the_pid_integrates_stops_at_a_bound_and_forgets_on_reset():
    pid = PID(Motor, (2, 0.01))
    assert [pid(np.array([0.0, 0, 1]))[0] for _ in range(3)] == pytest.approx([2, 3, 4])
    assert [pid(np.array([0.0, 0, 100]))[0] for _ in range(50)] == [24] * 50
    assert pid(np.zeros(3)) == pytest.approx([3])
    pid.reset()
    assert pid(np.zeros(3)) == [0]


def test_bad_input_is_named():
    env = Motor()
    env.reset(seed=0)
    for message, call in {
        "action must be finite": lambda: env.step([np.nan]),
        "steps must be": lambda: Motor(steps=0),
        "ti must be positive": lambda: PID(env, (1, 0)),
        "must be a set-point plant": lambda: PID(gym.make("Pendulum-v1")),
    }.items():
        with pytest.raises((TypeError, ValueError), match=message):
            call()

"""Set points, and calm actions."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box, Dict
from toys import PI, Reach, Tank, run, transitions

from rkhs_pi_agent import RKHSPI

RATE = 0.3


def offset(agent, env):
    """The mean error of an episode's last 30 steps."""
    readings = run(agent, env)[0][-30:]
    return abs(np.mean(readings[:, 0] - readings[:, 1]))


def largest_move(agent):
    """While it learned, within episodes."""
    rows = transitions(agent)
    return (
        np.ptp([agent.action_space.low, agent.action_space.high])
        / 2
        * np.abs(np.diff(rows.actions[:, 0]))[~rows.first[1:]].max()
    )


def moves(agent, env):
    return np.abs(np.diff(run(agent, env)[1][:, 0]))


@pytest.mark.parametrize(("set_point", "load"), [(0.5, 0), (0.5, 0.3), (0.5, -0.3), (0.05, 0), (0.95, 0)])
def test_no_offset_under_loads_and_set_points_that_it_never_met(tracker, set_point, load):
    assert offset(tracker, Tank(load=load, aim=lambda _: set_point)) < 0.002


@pytest.mark.parametrize("out_of_reach", [1.5, -0.5])
def test_it_does_not_wind_up_at_a_bound(tracker, out_of_reach):
    def recovery(wait):
        readings, actions, _ = run(tracker, Tank(aim=lambda t: out_of_reach if t < wait else 0.5, length=wait + 60))
        assert actions[wait - 10 : wait].mean() == pytest.approx(10 * (out_of_reach > 0), abs=0.05)
        return readings[wait:, 0]

    assert recovery(400) == pytest.approx(recovery(60), abs=0.02) and recovery(400)[-1] == pytest.approx(0.5, abs=0.01)


def test_it_follows_a_ramp(tracker):
    assert offset(tracker, Tank(aim=lambda t: 0.3 + 0.002 * t)) < 0.02


@pytest.mark.parametrize(
    "keywords",
    [{"aim": lambda _: 0.5, "length": None}, {"aim": lambda t: 0.5 + 0.2 * np.sin(t / 7)}],
    ids=["one set point and no reset", "a new set point at every step"],
)
def test_what_it_was_trained_on_leaves_no_offset(keywords):
    agent = RKHSPI(env=Tank(**keywords), seed=100, track={0: 1}).learn(250)
    assert offset(agent, Tank(load=0.1, aim=lambda _: 0.8)) < 0.002


def test_dict_keys_and_a_measured_disturbance():
    class Measured(Tank):
        observation_space = Dict({key: Box(-np.inf, np.inf, (1,), np.float64) for key in ("aim", "inflow", "level")})

        def __init__(self, inflow, **keywords):
            super().__init__(**keywords)
            self.inflow = inflow

        def observe(self):
            self.load, (level, aim) = self.inflow(self.t), super().observe()[:, None]
            return {"level": level, "aim": aim, "inflow": np.array([self.load])}

    def levels(inflow, set_point):
        return np.array([each["level"][0] for each in run(agent, Measured(inflow, aim=lambda _: set_point))[0]])

    agent = RKHSPI("MultiInputPolicy", Measured(lambda t: 0.1 * np.sin(t / 5)), seed=100, track={"level": "aim"})
    agent.learn(250)
    assert levels(lambda _: 0.2, 0.5)[-30:].mean() == pytest.approx(0.5, abs=0.002)
    assert levels(lambda t: 0.002 * t, 0.5)[-30:].mean() == pytest.approx(0.5, abs=0.03)


@pytest.fixture(scope="module")
def slow():
    return RKHSPI(env=Tank(), seed=100, track={0: 1}, max_rate=RATE).learn(300)


def test_max_rate_holds_while_learning_and_after(slow):
    assert largest_move(slow) == pytest.approx(RATE)
    assert moves(slow, Tank(aim=lambda t: 0.1 + 0.8 * (t // 30 % 2))).max() == pytest.approx(RATE)
    assert offset(slow, Tank(load=0.2, aim=lambda _: 0.6)) < 0.002


def test_an_episode_starts_within_a_move_of_rest_whatever_came_before(slow):
    first = slow.predict([0.3, 0.9], episode_start=True)[0]
    assert run(slow, Tank(aim=lambda _: 1.5))[1][-1] == 10
    assert slow.predict([0.3, 0.9], episode_start=True)[0] == first == pytest.approx(3, abs=2 * RATE)


def test_in_a_loop_of_ones_own_the_rate_counts_from_the_action_that_was_applied():
    env, agent, applied = Tank(length=None), RKHSPI(env=Tank(), seed=100, max_rate=RATE), None
    observation = env.reset(seed=0)[0]
    for step in range(150):
        action = agent.explore(observation)
        assert applied is None or abs(action - applied) < 1.000001 * RATE
        applied = np.array([9.0]) if step % 40 == 20 else action  # an operator steps in
        arrival, reward, *_ = env.step(applied)
        agent.observe(observation, applied, reward, observation := arrival)
        if step == 110:
            agent.refit()


def test_a_cost_on_moves_calms_the_actions(tracker, tmp_path):
    tracker.save(tmp_path / "agent")
    calm = RKHSPI.load(tmp_path / "agent", move_cost=1.0)
    assert (moves(calm, Tank()) ** 2).sum() < 0.5 * (moves(tracker, Tank()) ** 2).sum()
    assert offset(calm, Tank(load=0.1, aim=lambda _: 0.5, length=200)) < 0.002


@pytest.mark.filterwarnings("ignore:this controller has memory")
def test_after_gentle_learning_a_brisk_response_is_not_taken_for_a_reset():
    gentle = Tank(aim=lambda t: 0.3 + 0.05 * (t // 25 % 2))
    agent = RKHSPI(env=gentle, seed=100, track={0: 1}, baseline=PI()).learn(250)
    env = Tank(aim=lambda t: 0.3 if t < 20 else 0.9)
    observation = env.reset(seed=0)[0]
    actions = []
    for _ in range(100):
        actions.append(agent.predict(observation)[0])
        observation = env.step(actions[-1])[0]
    assert np.array_equal(actions, run(agent, env)[1])


def timed(env, steps):
    return wrappers.TimeAwareObservation(wrappers.TimeLimit(env, steps))


def test_tracking_with_a_horizon():
    agent = RKHSPI(env=timed(Tank(), 60), seed=100, horizon=60, time_index=2, track={0: 1}).learn(250)
    assert offset(agent, timed(Tank(load=0.1, aim=lambda _: 0.5), 60)) < 0.005


def test_memory_with_a_horizon_makes_up_for_a_dead_time():
    def earned(history):
        env = timed(Tank(), 25)
        agent = RKHSPI(env=env, seed=100, horizon=25, time_index=2, history=history).learn(300)
        return np.mean([run(agent, env, seed)[2].sum() for seed in range(5)])

    assert earned("auto") > 0.8 * earned(0)


def test_calm_actions_with_a_horizon(trained):
    class Still(gym.Wrapper):
        def reset(self, **keywords):
            self.env.reset(**keywords)
            self.env.x, self.env.noise = -1.0, 0.5
            return self.env.observe(), {}

    costly, slow = (RKHSPI(env=Reach(), seed=100, **each).learn(300) for each in ({"move_cost": 1}, {"max_rate": 0.1}))
    assert moves(costly, Still(Reach())).sum() < 0.7 * moves(trained, Still(Reach())).sum()
    assert max(largest_move(slow), moves(slow, Still(Reach())).max()) == pytest.approx(0.1, rel=1e-4)

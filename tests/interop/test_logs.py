"""Logs in other units, logs that span resets, and logs that cannot teach."""

import io
from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from scipy.linalg import solve_discrete_lyapunov
from stable_baselines3.common.buffers import ReplayBuffer
from toys import Counter

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.diagnosis.excitation import find_defect

STATES = Box(-np.inf, np.inf, (2,))


def new_agent(actions=1):
    return RKHSPI(observation_space=STATES, action_space=Box(-2, 2, (actions,)), seed=0, rank=10)


def log(control, episodes=20):
    """A unit mass on a line, under `control(state, rng, step)`, which the first action pushes."""
    rng, rows = np.random.default_rng(0), []
    for episode in range(episodes):
        state = rng.uniform(-1, 1, 2)
        for step in range(30):
            action = np.clip(np.atleast_1d(control(state, rng, 30 * episode + step)), -2, 2)
            following = state + 0.1 * np.array([state[1], action[0]])
            rows.append((state, action, -state @ state, following, False, step == 29))
            state = following
    return [np.array(column) for column in zip(*rows, strict=True)]


def noisy(state, rng, step, std=0.5):
    return -state.sum() + std * rng.normal()


def starts(agent):
    file = io.BytesIO()
    agent.save(file)
    file.seek(0)
    return np.load(file)["transitions/episode_starts"]


@pytest.mark.parametrize(
    ("control", "cause"),
    [
        (lambda x, *_: 0.3, "never vary"),
        (lambda x, *_: 7.0, "sit at a bound"),
        (lambda x, rng, _: 1e-5 * rng.normal(), "placeholders"),
        (lambda x, *_: -x.sum(), "are a fixed function of the state"),
        (lambda x, *_: -5 * x.sum(), "are a fixed function of the state"),
    ],
)
def test_a_log_that_cannot_teach_gives_no_policy(control, cause):
    with pytest.warns(UserWarning, match=f"{cause}.*No policy is fitted"):
        agent = new_agent().observe(*log(control)).refit()
    assert agent.predict([1.0, 1.0])[0] == 0 and agent.replay_buffer.size() == 600


@pytest.mark.parametrize("gain", [0, 1])
def test_such_a_log_still_gives_the_logged_controllers_cost_to_go(gain):
    agent = RKHSPI(observation_space=STATES, action_space=Box(-9, 9, (1,)), seed=0, gamma=0.8)
    agent.observe(*log(lambda x, *_: -gain * x.sum()))
    closed_loop = np.eye(2) + 0.1 * np.array([[0, 1], [-gain, -gain]])
    curvature = solve_discrete_lyapunov(0.8**0.5 * closed_loop.T, np.eye(2))
    states = np.array([[0.6, 0.2], [-0.3, 0.6], [0.1, -0.7]])
    with pytest.warns(UserWarning, match="that of the logged controller"):
        costs = -agent.log_psi(states) * agent.temperature
    assert costs == pytest.approx(((states @ curvature) * states).sum(axis=1), rel=0.1)
    assert not agent.predict(states)[0].any()


HELD = np.random.default_rng(1).uniform(-2, 2, 600)


@pytest.mark.parametrize(
    ("control", "cause"),
    [
        (lambda x, *_: -np.tanh(2 * x[0]) - x[1] ** 3 - x[1], "fixed function"),
        (lambda x, *_: -np.sign(x.sum()), "fixed function"),
        (lambda x, rng, _: [rng.normal(), 1.0], "entry 1 never vary"),
        (lambda x, rng, _: rng.uniform(-1, 1) * np.array([1, -2]), "other entries"),
        (partial(noisy, std=0.05), None),
        (lambda x, rng, _: rng.choice([-1, 1]), None),
        (lambda x, rng, step: HELD[step // 10], None),
        (lambda x, rng, step: np.sin(0.7 * step) + np.sin(0.23 * step), None),
        (lambda x, rng, _: rng.uniform(-2, 2) if rng.random() < 0.2 else -x.sum(), None),
        (lambda x, rng, step: noisy(x, rng, step, 0.5 * (step >= 540)), None),
    ],
)
def test_which_controllers_excite_the_plant(control, cause):
    states, actions, _, following, *_ = log(control)
    defect = find_defect(states, actions / 2, following, np.arange(actions.shape[1]))
    assert cause in defect.message if cause else defect is None


def test_a_refilled_array_is_named():
    agent, reading = new_agent(), np.zeros(2)
    action = agent.explore(reading)
    reading += 1
    with pytest.raises(ValueError, match="same array"):
        agent.observe(reading, action, 0, reading)
    assert agent.replay_buffer.size() == 0
    states, actions, rewards, *_ = log(noisy)
    with pytest.warns(UserWarning, match="state never changes"):
        agent.observe(states, actions, rewards, states.copy()).refit()


def test_actions_outside_the_bounds():
    states, actions, *rest = log(noisy)
    agent = new_agent()
    with pytest.warns(UserWarning, match="outside the bounds.*clipped"):
        agent.observe(states, 20 * actions, *rest)
    assert np.allclose(agent.replay_buffer.actions[:, 0], (10 * actions).clip(-1, 1), atol=1e-6)


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_log_of_a_vector_environment(mode, together):
    env = SyncVectorEnv([partial(Counter, 5), partial(Counter, 5)], autoreset_mode=mode)
    rows, observations = [], env.reset()[0]
    for _ in range(13):
        following, rewards, terminated, *_ = env.step(np.zeros((2, 1)))
        rows.append((observations, np.zeros((2, 1)), rewards, following, terminated))
        observations = following
    agent = RKHSPI(env=Counter())
    too_late = mode is AutoresetMode.SAME_STEP and not together
    with pytest.warns(UserWarning, match="spans a reset.*" + ("earlier call" if too_late else "left out")):
        for batch in [map(np.concatenate, zip(*rows, strict=True))] if together else rows:
            agent.observe(*batch)
    data = agent.replay_buffer
    assert too_late or ((data.next_observations == data.observations + 1).all() and data.size() == 22)
    assert np.array_equal(starts(agent), data.observations.ravel() == 0)


@pytest.mark.filterwarnings("error")
def test_a_continuing_task_cut_into_episodes_is_kept():
    states, actions, rewards, following, *_ = log(noisy, episodes=1)
    agent = new_agent().observe(states, actions, rewards, following, truncated=np.arange(30) % 10 == 9)
    assert agent.replay_buffer.size() == 30 and starts(agent).sum() == 3


def dataset(space, action, lengths=(5,)):
    episodes = [
        SimpleNamespace(
            id=number + 6,
            observations=np.arange(2.0 * length).reshape(-1, 2),
            actions=np.full((4, 1), action),
            rewards=np.ones(4),
            terminations=np.zeros(4, bool),
            truncations=np.arange(4) == 3,
        )
        for number, length in enumerate(lengths)
    ]
    return SimpleNamespace(action_space=space, iterate_episodes=lambda: episodes)


def replay_buffer(space, action, dones=(0, 0, 0, 1), **keywords):
    buffer = ReplayBuffer(50, STATES, space, "cpu", **keywords)
    scaled = 2 * (action - space.low) / (space.high - space.low) - 1
    for step, done in enumerate(dones):
        buffer.add(np.full(2, step), np.full(2, step + 0.5), scaled, 1.0, done, [{}])
    return buffer


@pytest.mark.parametrize("source", [dataset, replay_buffer])
@pytest.mark.parametrize(
    ("space", "logged", "applied", "reading"),
    [(Box(-1, 1), 0.5, 1, "rescaled"), (Box(0, 100), 25, -1, "rescaled"), (Box(-0.5, 0.5), 0.25, 0.25, "same units")],
)
def test_declared_bounds_are_converted(source, space, logged, applied, reading):
    with pytest.warns(UserWarning, match=reading):
        agent = new_agent().observe_dataset(source(space, logged))
    assert 2 * agent.replay_buffer.actions == pytest.approx(applied)


def test_time_limits_that_a_replay_buffer_did_not_record():
    dones = [0, 0, 1, 0, 1, 0, 0, 1, 1, 0]
    with pytest.warns(UserWarning, match="handle_timeout_termination"):
        agent = new_agent().observe_dataset(replay_buffer(Box(-2, 2), 1, dones, handle_timeout_termination=False))
    assert np.flatnonzero(agent.replay_buffer.timeouts).tolist() == [2, 7] and agent.replay_buffer.dones.sum() == 4


def test_a_bad_episode_is_named_and_nothing_is_read():
    agent = new_agent()
    with pytest.raises(ValueError, match=r"episode 7 .* 4 observations for 4 actions"):
        agent.observe_dataset(dataset(Box(-2, 2), 0, lengths=(5, 4)))
    assert agent.replay_buffer.size() == 0


def test_one_agent_reads_anothers_buffer(trained):
    other = RKHSPI(env=gym.make("toys:Reach-v0")).observe_dataset(trained.replay_buffer)
    for name in ("observations", "actions", "rewards", "next_observations", "dones"):
        assert getattr(other.replay_buffer, name) == pytest.approx(getattr(trained.replay_buffer, name))

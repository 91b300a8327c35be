"""Discrete actions, and Tuple and discrete observations, from learning to files."""

import io
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple
from gymnasium.vector.utils import concatenate, create_empty_array
from gymnasium.wrappers import TimeAwareObservation, TimeLimit
from hypothesis import given
from hypothesis import strategies as st
from toys import transitions

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.data.behaviour import policy_ratios
from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.model.discounted.table import Table
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.training.exploration import ChoiceNoise

ACTIONS = Discrete(3, start=-1), MultiDiscrete([[2, 3]], start=[[4, -2]]), MultiBinary([2, 1])
LEAVES = st.sampled_from([Box(-1, 1, (2,)), Box(0, 1, ()), *ACTIONS])
SPACES = st.recursive(
    LEAVES,
    lambda inner: (
        st.lists(inner, min_size=1, max_size=3).map(Tuple)
        | st.dictionaries(st.integers(0, 2), inner, min_size=1).map(Dict)
    ),
    max_leaves=5,
)


class Slider(gym.Env):
    """The sum of the action's entries pushes a point, which should rest at zero. A lamp shows its side."""

    observation_space = Tuple([Box(-9, 9, (1,)), Dict(side=Discrete(2, start=1))])

    def __init__(self, action_space=ACTIONS[0], middle=0):
        self.action_space, self.middle = action_space, middle

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.position = self.np_random.uniform(-2, 2)
        return self.reading(), {}

    def step(self, action):
        assert action in self.action_space
        self.position = np.clip(self.position + 0.3 * (np.sum(action) - self.middle), -3, 3)
        return self.reading(), -(self.position**2), False, False, {}

    def reading(self):
        return reading(self.position)


def reading(position):
    return np.float32(position)[..., None], {"side": 1 + (np.asarray(position) > 0)}


def reloaded(agent):
    agent.save(file := io.BytesIO())
    return RKHSPI.load(file)


@pytest.fixture(scope="module")
def slider():
    return RKHSPI(env=TimeLimit(Slider(), 20), seed=0).learn(250)


@given(SPACES)
def test_observations_are_flattened_as_gymnasium_does_it(space):
    space.seed(0)
    samples = [space.sample() for _ in range(2)]
    batch = concatenate(space, samples, create_empty_array(space, 2))
    agent = reloaded(RKHSPI(observation_space=space, action_space=Discrete(2)).observe(batch, [0, 1], [0, 0], batch))
    assert agent.observation_space == space
    assert transitions(agent).observations == pytest.approx(np.array([gym.spaces.flatten(space, x) for x in samples]))


@pytest.mark.parametrize(
    ("space", "middle", "dtype"), [(ACTIONS[0], 0, "int64"), (ACTIONS[1], 3.5, "int64"), (ACTIONS[2], 1, "float32")]
)
def test_each_kind_of_action_is_learned_and_saved(space, middle, dtype):
    agent = reloaded(RKHSPI(env=TimeLimit(Slider(space, middle), 20), seed=0).learn(250))
    assert agent.action_space == space
    batch, single = (agent.predict(reading(at), deterministic=True)[0] for at in ([-1.5, 1.5], 1.5))
    assert (batch.shape, single.shape, batch.dtype, single.dtype) == ((2, *space.shape), space.shape, dtype, dtype)
    assert single in space and batch[0].sum() - middle >= 1 and batch[1].sum() - middle <= -1


def test_predict_draws_unless_deterministic(slider):
    slider.set_random_seed(0)
    positions = np.tile(np.linspace(-1, 1, 21), 100)
    drawn, best = (slider.predict(reading(positions), deterministic=each)[0].reshape(100, 21) for each in (False, True))
    assert (best == best[0]).all() and 0.6 < (drawn == best).mean() < 1


def test_the_buffered_probabilities_are_those_of_the_draws():
    """Weighted by them, every combination of options counts the same, however sticky and uneven the draws are."""
    choices, rng = Choices((2, 3)), np.random.default_rng(0)
    noise, means = ChoiceNoise(4_000, choices, rng), np.tile([1.0, 0, 0, 0, 1], (4_000, 1))
    actions, probabilities, _ = map(np.vstack, zip(*(noise.perturb(means, 0.6, 0.5) for _ in range(20)), strict=True))
    weights, picks = 1 / np.prod(probabilities**actions, axis=1), choices.picks(actions)
    shares = [np.mean(weights * (picks == each).all(axis=1)) for each in product(range(2), range(3))]
    assert shares == pytest.approx(np.ones(6), abs=0.08)


def test_the_weights_are_ratios_of_probabilities():
    agent = RKHSPI(observation_space=Box(-1, 1), action_space=MultiBinary(2))
    agent.observe([[0], [1]], [[1, 0], [0, 0]], [0, 0], [[1], [0]], action_probabilities=[[0.2, 0.6], [0.5, 0.1]])
    ratios = policy_ratios(agent._learner.sample(), np.tile([0.7, 0.3, 0.9, 0.1], (2, 1)), choices=Choices((2, 2)))
    assert ratios == pytest.approx([0.3 * 0.9 / (0.2 * 0.4), 0.7 * 0.9 / (0.5 * 0.9)])


def test_a_loop_of_ones_own_records_the_probabilities(slider):
    agent, env = reloaded(slider), Slider()
    action = agent.explore(before := env.reset(seed=0)[0])
    after, reward, *_ = env.step(action)
    last = transitions(agent.observe(before, action, reward, after))[-1]
    assert last.actions[action + 1] == 1 and last.action_means.sum() == pytest.approx(1) and last.action_means.all()


def test_minari_and_replay_buffers_carry_the_transitions(slider, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    with pytest.warns(UserWarning):
        dataset = slider.to_minari("slider-v0")
    for source in (dataset, slider.replay_buffer):
        agent = RKHSPI(env=Slider(), seed=0).observe_dataset(source)
        for name in ("observations", "actions", "next_observations"):
            assert getattr(transitions(agent), name) == pytest.approx(getattr(transitions(slider), name))
    assert agent.refit().predict(reading([-1.5, 1.5]), deterministic=True)[0].tolist() == [1, -1]
    with pytest.raises(ValueError, match="action space is Discrete"):
        RKHSPI(env=Slider(Discrete(3))).observe_dataset(dataset)


def test_a_lake_of_discrete_states_is_crossed():
    env = gym.make("FrozenLake-v1", desc=["SFF", "FHF", "FFG"], is_slippery=False)
    agent = reloaded(RKHSPI(env=env, seed=0).learn(300))
    observation, _ = env.reset()
    for _ in range(4):
        observation, reward, *_ = env.step(agent.predict(observation, deterministic=True)[0])
    assert reward == 1 and agent.diagnose().poor_excitation is None


def test_a_table_recalls_each_outcome_as_often_as_it_came():
    states, arrivals = np.array([[0, 0, 0, 0, 1, 1.0]]), np.array([[1, 1, 2, 1, 0, 0.0]])
    actions, rewards = np.array([[0, 0, 0, 0, 1, 1.0]]), np.array([5, 5, 9, 5, -1, -1.0])
    table = Table.of(Windows(np.arange(6)[None], states, actions, actions[:0], rewards, arrivals, arrivals[0] == 2))
    tried = table(np.full((1, 100), 0.2), np.zeros((1, 100)), np.arange(100) / 100)
    assert (tried.next_states.mean(), tried.rewards.mean(), tried.terminated.mean()) == (1.25, 6, 0.25)
    assert [each.item() for each in table(np.ones((1, 1)), np.zeros((1, 1)), 0.5)] == [1, -1, False, 0]


@pytest.mark.parametrize(("rule", "message"), [(np.zeros_like, "never take some"), (np.signbit, "fixed function")])
def test_a_log_with_too_little_choice_is_named(rule, message):
    states = np.random.default_rng(0).uniform(-1, 1, (150, 1))
    agent = RKHSPI(observation_space=Box(-2, 2), action_space=Discrete(2), seed=0)
    with pytest.warns(UserWarning, match=message):
        agent.observe(states, rule(states), -(states**2), states + rule(states) - 0.5).refit()


class Appointment(Slider):
    """Be at 1.5 when the tenth step ends. Until then, anywhere right of zero has its price."""

    observation_space = Box(-9, 9, (1,))

    def reset(self, **options):
        self.steps = 0
        return super().reset(**options)

    def step(self, action):
        observation, self.steps = super().step(action)[0], self.steps + 1
        cost = 10 * (self.position - 1.5) ** 2 if self.steps == 10 else 0.2 * max(self.position, 0)
        return observation, -cost, False, False, {}

    def reading(self):
        return np.float32([self.position])


def test_a_declared_horizon_is_met():
    env = TimeAwareObservation(TimeLimit(Appointment(), 10))
    agent = reloaded(RKHSPI(env=env, seed=0, horizon=10, time_index=1).learn(600))
    observation, _ = env.reset(seed=0)
    for _ in range(10):
        observation = env.step(agent.predict(observation, deterministic=True)[0])[0]
    assert observation[0] == pytest.approx(1.5, abs=0.35)
    assert agent.temperature * agent.log_psi([0, 9]) == pytest.approx(-10 * 1.2**2, rel=0.3)


def test_authority_is_the_chance_of_leaving_the_baseline():
    agent = RKHSPI(env=TimeLimit(Slider(), 20), seed=0, baseline=lambda _: 0, authority=0.2).learn(300)
    assert 0.03 < np.mean(agent.replay_buffer.actions != 0) < 0.25
    assert transitions(agent).action_means[:, 1].min() >= 0.8 - 1e-9


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_rate": 1}, "make each option a move"),
        ({"move_cost": 1}, "charge for a switch"),
        ({"limits": {0: (0, 1)}}, "end the episode"),
        ({"estimator": "linear"}, "continuous actions"),
        ({"horizon": 5, "time_index": 0, "cost": np.sum}, "leave out horizon"),
    ],
)
def test_what_needs_continuous_actions_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        RKHSPI(env=Slider(), **keywords)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actions": 2}, "whole number from -1 to 1"),
        ({"actions": 0.5}, "holds 0.5"),
        ({"observations": ([0.0], {"side": 0})}, "whole number from 1 to 2"),
        ({"observations": [reading(0.0)] * 2}, "a tuple of batches"),
        ({"action_probabilities": [0.5, 0, 0.5]}, "above 0"),
        ({"action_probabilities": [0.5, 0.5, 0.5]}, "sum to one"),
        ({"action_means": 0, "action_stds": 1}, "give the kind that suits"),
    ],
)
def test_bad_transitions_are_refused(changes, message):
    agent = RKHSPI(env=Slider())
    good = {"observations": reading(0.0), "actions": 0, "rewards": 0, "next_observations": reading(0.0)}
    with pytest.raises(ValueError, match=message):
        agent.observe(**good | changes)
    assert agent.replay_buffer.size() == 0

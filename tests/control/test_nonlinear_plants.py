"""Plants on which a linear prediction misleads."""

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from rkhs_pi_agent import RKHSPI


def observed(gain, **keywords):
    """An agent that has seen random actions move a level, by a `gain` that depends on a turning angle."""
    rng, state, rows = np.random.default_rng(0), np.array([0.0, 1.0, 0.0]), []
    for step in range(1, 300):
        action = rng.uniform(-1, 1, 1)
        arrival = np.array([0.8 * state[0] + 0.3 * gain(state[1]) * action[0], np.cos(step), np.sin(step)])
        rows.append((state, action, -(arrival[0] ** 2), arrival))
        state = arrival
    agent = RKHSPI(observation_space=Box(-9, 9, (3,)), action_space=Box(-1, 1, (1,)), seed=0, rank=8, **keywords)
    return agent.observe(*map(np.array, zip(*rows, strict=True))).refit()


def test_a_limit_is_not_guarded_where_the_actions_effect_changes_sign_and_that_is_said():
    turning, steady = (observed(gain, limits={0: (-2, 2)}).diagnose() for gain in (lambda c: c, lambda c: 1 + c / 3))
    assert "not guarded" in str(turning) and not steady.unguarded


def test_a_policy_rests_on_the_kink_of_its_reward_against_a_steady_force():
    class Body(gym.Env):
        observation_space, action_space = Box(-np.inf, np.inf, (2,), np.float64), Box(-1, 1, (1,))

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.state = self.np_random.uniform(-0.5, 0.5, 2)
            return self.state, {}

        def step(self, action):
            speed = self.state[1] + 0.2 * (action[0] - 0.3)
            self.state = np.array([self.state[0] + 0.2 * speed, speed])
            return self.state, -abs(self.state[0] - 0.4), False, False, {}

    env = gym.wrappers.TimeLimit(Body(), 50)
    agent, observation = RKHSPI(env=env, seed=100).learn(500), env.reset(seed=1)[0]
    for _ in range(50):
        observation = env.step(agent.predict(observation)[0])[0]
    assert abs(observation[0] - 0.4) < 0.005


class Turning(gym.Env):
    """Two voltages in a fixed frame drive two currents in a turning one, as in a motor."""

    observation_space, action_space = Box(-np.inf, np.inf, (6,), np.float64), Box(-1, 1, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.currents, self.aims, self.angle = np.zeros(2), self.np_random.uniform(-0.4, 0.4, 2), 0.0
        return self.observe(), {}

    def step(self, action):
        self.currents = 0.95 * self.currents + 0.2 * rotation(np.cos(self.angle), np.sin(self.angle)) @ action
        self.angle += 0.15
        return self.observe(), -np.abs(self.currents - self.aims).sum(), False, False, {}

    def observe(self):
        return np.array([*self.currents, *self.aims, np.cos(self.angle), np.sin(self.angle)])


def rotation(cosine, sine):
    return np.array([[cosine, -sine], [sine, cosine]])


def test_it_improves_on_a_baseline_where_no_one_gain_would_do():
    def baseline(observation):
        return 0.4 * rotation(*observation[4:]).T @ (observation[2:4] - observation[:2])

    def cost(act):
        env, total = Turning(), 0.0
        for seed in range(4):
            observation = env.reset(seed=seed)[0]
            for step in range(50):
                observation, reward, *_ = env.step(act(observation, step == 0))
                total -= reward
        return total

    agent = RKHSPI(env=gym.wrappers.TimeLimit(Turning(), 50), seed=100, baseline=baseline, track={0: 2, 1: 3})
    agent.learn(1_200)
    assert cost(lambda x, first: agent.predict(x, episode_start=[first])[0]) < 0.6 * cost(lambda x, _: baseline(x))

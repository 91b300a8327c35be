"""With a horizon, the policy does not depend on the units or offsets that the problem is stated in."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from gymnasium.spaces import Box

from rkhs_pi_agent import RKHSPI

pytestmark = pytest.mark.filterwarnings("ignore:the bounds of action entry")

HORIZON, GOAL = 12, 0.6


@dataclass(frozen=True)
class Units:
    """Each value is stated as unit × (value + offset)."""

    reward: float = 1.0
    reward_offset: float = 0.0
    readings: tuple[float, float] = (1.0, 1.0)
    reading_offsets: tuple[float, float] = (0.0, 0.0)
    action: float = 1.0
    action_offset: float = 0.0


def episodes(policy, bonus, count=60):
    """Rows of a cart on a spring. With a `bonus` it terminates at the goal; without, its last miss costs more."""
    rng, rows = np.random.default_rng(100), []
    for _ in range(count):
        x = np.array([*rng.uniform([-1, -0.3], [0, 0.3]), 0])
        for step in range(1, HORIZON + 1):
            u = policy(x, rng)
            speed = x[1] + 0.3 * (u - 0.2 * np.sin(2 * x[0]) + 0.1 * rng.normal())
            after = np.array([x[0] + 0.3 * speed, speed, step])
            arrived, weight = bonus is not None and after[0] > GOAL, 10 if bonus is None and step == HORIZON else 1
            reward = (bonus if arrived else 0) - 0.1 * u**2 - weight * (after[0] - GOAL) ** 2
            rows.append((x, [u], reward, after, arrived or step == HORIZON))
            if rows[-1][-1]:
                break
            x = after
    return [np.array(column) for column in zip(*rows, strict=True)]


@cache
def fitted(units, bonus=None):
    """The policy, in the plain units, from random actions that were stated in `units`."""

    def read(states):
        return (states + np.append(units.reading_offsets, 0)) * np.append(units.readings, 1)

    states, actions, rewards, next_states, ended = episodes(lambda _, rng: rng.uniform(-1, 1), bonus)
    low, high, actions = (units.action * (each + units.action_offset) for each in (-1, 1, actions))
    spaces = {"observation_space": Box(-np.inf, np.inf, (3,), np.float64), "action_space": Box(low, high, (1,), float)}
    agent = RKHSPI(**spaces, horizon=HORIZON, time_index=2, seed=100)
    agent.observe(read(states), actions, units.reward * (rewards + units.reward_offset), read(next_states), ended)
    agent.refit()
    return lambda x: agent.predict(read(x), deterministic=True)[0][..., 0] / units.action - units.action_offset


RESCALED = [Units(1e-12, readings=(1e12, 1e-12), action=1e12), Units(1e12, readings=(1e-12, 1e12), action=1e-12)]
SHIFTED = [Units(reward_offset=1e4, action_offset=1e4), Units(reward_offset=-1e8, reading_offsets=(1e4, -1e8))]


@pytest.mark.parametrize(
    ("units", "bonus"), [*((each, None) for each in RESCALED + SHIFTED), *((each, 100) for each in RESCALED)], ids=str
)
def test_the_policy_is_the_same_in_any_units(units, bonus):
    states = episodes(lambda _, rng: rng.uniform(-1, 1), bonus, 10)[0]
    plain = fitted(Units(), bonus)(states)
    assert plain.std() > 0.2 and fitted(units, bonus)(states) == pytest.approx(plain, abs=0.01)


def own_episodes(bonus):
    return episodes(lambda x, _: float(fitted(Units(), bonus)(x)), bonus, 10)


@pytest.mark.parametrize("bonus", [0, 100, 1e4])
def test_the_cart_always_arrives_whatever_it_is_paid_there(bonus):
    *_, next_states, ended = own_episodes(bonus)
    assert (next_states[ended, 0] > GOAL).all() and (next_states[ended, 2] < HORIZON).all()


def test_a_reward_for_terminating_does_not_delay_the_arrival():
    assert len(own_episodes(100)[0]) <= 1.1 * len(own_episodes(0)[0])

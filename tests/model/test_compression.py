import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.model.discounted.compression import Compression
from rkhs_pi_agent.solvers.discounted.shaping import compressed

DISTANCES = np.random.default_rng(0).uniform(0, 1, 5_000)
PEAKED = 1 / (1 + (20 * DISTANCES) ** 2)


@given(st.integers(-6, 6), st.floats(-100, 100))
def test_it_is_undone_and_has_the_same_shape_in_any_unit(power, offset):
    rewards = 10.0**power * (PEAKED + offset)
    compression, plain = Compression.of(rewards), Compression.of(PEAKED)
    assert compression.undo(compression(rewards)) == pytest.approx(rewards, abs=10.0 ** (power - 9))
    assert compression(rewards) / 10.0**power == pytest.approx(plain(PEAKED), abs=1e-9)


@pytest.mark.parametrize("rewards", [-DISTANCES, -PEAKED, 1.0 * (DISTANCES < 0.02), -np.log(DISTANCES), 0 * DISTANCES])
def test_other_rewards_are_left_alone(rewards):
    assert Compression.of(rewards) is None


def test_exploration_gets_a_slope_far_from_the_peak_with_the_same_mean_and_deviation():
    rewards = compressed(lambda *_: PEAKED, PEAKED)(None, None, None)
    assert (rewards.mean(), rewards.std()) == pytest.approx((PEAKED.mean(), PEAKED.std()))
    assert np.array_equal(np.argsort(rewards), np.argsort(PEAKED))
    assert np.ptp(rewards[DISTANCES > 0.5]) > 5 * np.ptp(PEAKED[DISTANCES > 0.5])

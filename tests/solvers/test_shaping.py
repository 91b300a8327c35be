from types import SimpleNamespace

import numpy as np

from rkhs_pi_agent.model.discounted.set_points import SetPoints
from rkhs_pi_agent.solvers.discounted.shaping import shaped
from rkhs_pi_agent.tuning import Shaping

STATES = np.random.default_rng(0).normal(size=(3, 2000)).astype(np.float32)


def no_reward(next_states, increments, actions):
    return np.zeros(next_states.shape[1])


def shaped_for(rewarded, terminates=False):
    windows = SimpleNamespace(next_states=STATES, terminated=rewarded & terminates)
    return shaped(no_reward, windows, rewarded, SetPoints.of(STATES, STATES[:, rewarded]), 1.0, Shaping())


def test_a_rare_reward_pulls_along_the_dimension_that_earns_it():
    pull = shaped_for(STATES[1] > 2.3)(STATES, None, None)
    correlations = [np.corrcoef(pull, dimension)[0, 1] for dimension in STATES]
    assert correlations[1] > 0.9 and abs(correlations[0]) < 0.2 and abs(pull.mean()) < 1e-4


def test_it_pulls_to_a_set_point_and_never_pays_for_putting_off_the_end():
    errors = np.abs(STATES[0] - STATES[2])
    pull = shaped_for(errors < 0.02, terminates=True)(STATES, None, None)
    assert np.corrcoef(pull, errors)[0, 1] < -0.9 and pull.max() <= 0


def test_a_common_or_unseen_reward_is_left_alone():
    for rewarded in (STATES[1] > 1, STATES[1] > 9):
        assert shaped_for(rewarded) is no_reward

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.solvers.discounted.bonus import SMALL_ERROR, Bonus

LEVERAGE, SIZES = np.random.default_rng(0).lognormal(size=(2, 500))
WINDOWS = SimpleNamespace(states=None, actions=None)


def bonuses(noise, weight):
    return Bonus.of(lambda *_: (None, noise, LEVERAGE), WINDOWS, 0.0, weight)(LEVERAGE, noise)


@given(st.floats(0.01, 3), st.sampled_from([-1, 1]))
def test_over_the_data_the_error_term_has_no_mean_and_the_deviation_of_its_weight(size, sign):
    values = bonuses(SIZES, sign * size)
    assert values.mean() == pytest.approx(0, abs=1e-9) and values.std() == pytest.approx(size, rel=0.01)
    assert (np.diff(sign * values[np.argsort(SIZES**2 * LEVERAGE)]) > 0).all()


def test_it_fades_where_the_model_is_accurate():
    assert bonuses(SIZES * SMALL_ERROR / 100, 1.0).std() < 0.03
    assert not bonuses(0 * SIZES, 1.0).any()

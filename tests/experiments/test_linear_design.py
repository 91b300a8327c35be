from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.signal import lfilter

from rkhs_pi_agent.experiments.baselines.arx_lqr import LAGS, OffsetFreeLqr, design_for, fit_arx
from rkhs_pi_agent.experiments.measurements import cstr
from rkhs_pi_agent.experiments.plants.scoring import trace, under_load
from rkhs_pi_envs.plants import Motor


def test_the_model_of_a_known_filter_has_its_gain_and_its_response():
    actions = np.random.default_rng(0).standard_normal((200, 1))
    readings = lfilter([0, 0.5, 0.3], [1, -0.6], actions, axis=0)
    model = fit_arx([(readings, actions)])
    assert model.steady_state(np.array([2.0]), np.zeros(1))[1] == pytest.approx([1])
    a, b = model.with_moves()
    state = np.concatenate([readings[50 : 50 - LAGS : -1], actions[49 : 49 - LAGS : -1]], axis=None)
    assert (a @ state + b @ (actions[50] - actions[49]))[0] == pytest.approx(readings[51, 0])


def test_the_design_leaves_no_offset_under_an_unseen_load():
    figures = under_load(Motor, partial(OffsetFreeLqr, design_for(Motor, 960, seed=100)), range(2))
    assert figures["load_offset"] < Motor.noise[0]


@pytest.mark.skipif(not find_spec("pcgym"), reason="it needs the pcgym extra")
@pytest.mark.filterwarnings("ignore")
def test_the_oracle_settles_on_unstable_set_points_of_pc_gyms_reactor():
    errors = trace(cstr.Cstr(), cstr.nmpc(), seed=1).errors.reshape(3, -1)
    assert np.abs(errors[1, 0]) > 0.2 and np.abs(errors[:, -20:]).max() < 0.01

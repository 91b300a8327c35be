import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.model.discounted.domain import Domain


@given(st.floats(-5, 5), st.floats(0.1, 5), st.floats(0, 1))
def test_a_switch_takes_its_two_values_and_keeps_its_mean(off, width, share):
    ramp = np.linspace(0, 1, 1_000)
    domain = Domain.around(np.array([ramp, off + width * (ramp > 0.9), 0 * ramp]), margin=0.1)
    points = np.array([ramp, 0 * ramp + off + width * share, 0 * ramp])
    domain.round(points, ramp[None])
    assert set(points[1]) <= {off, off + width} and np.array_equal(points[::2], [ramp, 0 * ramp])
    assert points[1].mean() == pytest.approx(off + width * share, abs=2e-3 * width)

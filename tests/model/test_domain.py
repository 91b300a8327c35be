from dataclasses import replace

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


@given(st.integers(1, 40), st.integers(0, 999))
def test_points_are_moved_into_the_box_and_onto_the_circle(count, seed):
    angles, points = np.linspace(0, 2 * np.pi, 201), np.random.default_rng(seed).normal(0, 2, (3, count))
    domain = Domain.around(np.array([np.cos(angles), angles, np.sin(angles)]), margin=0)
    expected = points.clip([[-1], [0], [-1]], [[1], [2 * np.pi], [1]])
    expected[::2] /= np.hypot(*expected[::2])
    assert domain.project(points) == pytest.approx(expected, abs=1e-5)


def test_a_circle_or_points_that_do_not_fit_the_domain_are_refused():
    domain = Domain.around(np.eye(2), margin=0)
    with pytest.raises(ValueError, match="2 dimensions"):
        domain.project(np.zeros((1, 4)))
    with pytest.raises(IndexError):
        replace(domain, circles=np.array([[0, 2]])).project(np.zeros((2, 4)))


def test_the_parts_of_a_quaternion_near_rest_are_no_circles():
    parts = 0.004 * np.random.default_rng(0).standard_normal((3, 500))
    quaternions = np.vstack([parts, np.sqrt(1 - (parts**2).sum(axis=0))])
    assert not len(Domain.around(quaternions, 0.1).circles)
    assert Domain.around(np.array([np.cos(10 * parts[0]), np.sin(10 * parts[0])]), 0.1).circles.tolist() == [[0, 1]]

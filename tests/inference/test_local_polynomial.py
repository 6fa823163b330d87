from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import polynomial
from scipy.stats import norm

from conebin.responses.cube.local_polynomial import REACH, Neighbourhood


def neighbourhood(x, y):
    """Unit pixels round a point that is (x, y) from the centre of one."""
    offsets = np.mgrid[-5:6, -5:6].reshape(2, -1).T - [x, y]
    offsets = offsets[np.hypot(*offsets.T) <= REACH]
    return Neighbourhood(np.arange(len(offsets)), offsets, np.ones_like(offsets), window=1.0)


@given(x=st.floats(-0.5, 0.5), y=st.floats(-0.5, 0.5), seed=st.integers(0, 1000))
def test_pixel_averages_of_a_quartic_give_back_its_value_and_derivatives(x, y, seed):
    near = neighbourhood(x, y)
    c = np.random.default_rng(seed).normal(size=(5, 5)) * (np.indices((5, 5)).sum(axis=0) <= 4)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    averages = [
        weights @ polynomial.polygrid2d(a + nodes / 2, b + nodes / 2, c) @ weights / 4
        for a, b in near.offsets
    ]
    at_the_point = [c[0, 0], c[1, 0], c[0, 1], 2 * c[2, 0], c[1, 1], 2 * c[0, 2]]
    assert near.sharp @ averages == pytest.approx(at_the_point, abs=1e-3)


def test_softer_weights_are_positive_and_less_noisy():
    near = neighbourhood(0.2, -0.4)
    soft = near.soft(np.ones(len(near.pixels), bool))[0]
    wide = near.wide(0)
    assert (soft >= 0).all() and (wide >= 0).all()
    assert (soft.sum(), wide.sum()) == pytest.approx((1, 1))
    assert wide @ wide < soft @ soft < near.sharp[0] @ near.sharp[0]


def test_slopes_are_those_of_the_value_as_the_point_moves():
    near = neighbourhood(0.2, -0.4)
    black = near.pixels % 2 == 0
    for axis, step in enumerate(1e-6 * np.eye(2), 1):
        moved = replace(near, offsets=near.offsets - step)
        for before, after in ((near.sharp, moved.sharp), (near.soft(black), moved.soft(black))):
            assert (after[0] - before[0]) / 1e-6 == pytest.approx(before[axis], abs=1e-4)


def test_the_finest_detail_is_much_of_what_a_narrow_peak_loses_and_none_of_a_quartic():
    near = neighbourhood(0.2, -0.4)
    assert near.finest_detail() @ near.offsets[:, 0] ** 4 == pytest.approx(0, abs=1e-2)
    edges = (near.offsets[..., None] + near.sizes[..., None] * [-0.5, 0.5]) / near.window
    averages = np.prod(np.diff(norm.cdf(edges))[..., 0] * near.window / near.sizes, axis=1)
    lost = norm.pdf(0) ** 2 - near.sharp[0] @ averages
    assert lost / 3 < near.finest_detail() @ averages < lost

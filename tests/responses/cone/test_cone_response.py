from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conebin.events.arm_profile import ANGLES, ArmProfile
from conebin.grids.directions import separation, to_vector
from conebin.grids.sky import ImageGrid
from conebin.responses.cone.columns import ConeColumns, ConeOperator, Shuffled
from conebin.responses.cone.cones import Cones, cones_of
from conebin.responses.cone.field import cap_round
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.merging import merge_cones
from responses.cone.ideal_camera import ideal_events, unit

CONES = cones_of(ideal_events([(10, 5)], 300, background=300))
LORENTZIAN = ConeColumns(Shuffled(CONES), ArmProfile(4), flattening=0)


def published_column(directions):
    """k/Z as the method defines it, pairing every θ with every axis."""
    h, theta = np.radians(2), CONES.theta[:, None]
    arm = theta - np.radians(separation(CONES.axes, directions))
    k = 1 / (1 + (arm / h) ** 2) / np.sqrt(np.sin(theta) ** 2 + h**2)
    return np.diag(k) / k.mean()


@given(st.floats(0.5, 30), st.floats(0.01, 2), st.floats(-3, 3))
def test_the_profile_halves_half_its_fwhm_from_its_peak(fwhm, tails, offset):
    table = ArmProfile(fwhm, tails, offset=offset).table(np.zeros(1))[0]
    at = np.radians(offset + np.array([-fwhm / 2, 0, fwhm / 2]))
    assert np.interp(at, ANGLES, table) == pytest.approx([0.5, 1, 0.5], abs=0.03)


def test_blurring_keeps_the_area_of_the_profile():
    sharp, blurred = ArmProfile(3, 0.5).table(np.radians([0, 10]))
    assert blurred.sum() == pytest.approx(sharp.sum(), rel=1e-4)
    assert blurred.max() < 0.4


@pytest.mark.parametrize("angles", [(10, 5), (180, 0), (33, -90)])
def test_a_far_column_is_the_cone_over_its_shuffled_mean(angles):
    direction = to_vector(*angles)
    column = LORENTZIAN.at(CONES, Points(np.append(direction, 0)[None]))[:, 0]
    assert column == pytest.approx(published_column(direction), rel=2e-3)


@pytest.mark.parametrize("position", [(0, 0, 0), (30, -80, 200), (0, 0, -1e7)])
def test_a_near_column_looks_from_each_scatter_to_the_voxel(position):
    column = LORENTZIAN.at(CONES, Points(np.array([[*position, 1.0]])))[:, 0]
    assert column == pytest.approx(published_column(position - CONES.apexes), rel=2e-3)


def test_the_operator_without_a_matrix_is_that_of_its_columns():
    points = Points(np.pad(CONES.axes[:20], ((0, 0), (0, 1))))
    operator, matrix = ConeOperator(LORENTZIAN, CONES, points), LORENTZIAN.at(CONES, points)
    share, weights = np.random.default_rng(0).random(20), np.random.default_rng(1).random(600)
    assert operator.forward(share) == pytest.approx(matrix @ share, rel=1e-5)
    assert operator.adjoint(weights) == pytest.approx(weights @ matrix, rel=1e-5)


@given(st.floats(-180, 180), st.floats(-90, 90), st.floats(5, 180), st.integers(0, 99))
def test_merging_keeps_the_events_and_their_arms_in_the_field(alpha, delta, width, seed):
    rng = np.random.default_rng(seed)
    grid = ImageGrid((3, 3), (width, width), (alpha, delta))
    source = grid.points()[rng.integers(9)]
    axes = unit(rng.normal(size=(3000, 3)))
    cones = Cones(axes, np.radians(separation(axes, source)), rng.random(3000))
    merged, step = merge_cones([cones[:999], cones[999:]], cap_round(grid), np.radians(1), 500)
    assert len(merged) <= 500
    assert merged.weights.sum() == pytest.approx(cones.weights.sum())
    assert np.abs(merged.theta - np.radians(separation(merged.axes, source))).max() < step


@pytest.mark.parametrize("size", [0, 0.3])
def test_with_widths_that_follow_each_cone_a_column_still_has_a_shuffled_mean_of_one(size):
    rng = np.random.default_rng(0)
    cones = replace(CONES, levers=rng.lognormal(3, 0.6, len(CONES)))
    columns = ConeColumns(Shuffled(cones), ArmProfile(15, 1.3, 0.3), 1, (-0.6, -1.2, 0.5))
    axis, angle = np.divmod(np.arange(len(cones) ** 2), len(cones))
    shuffled = replace(cones[axis], theta=cones.theta[angle])
    point = Points(np.append(to_vector(10, 5), 0)[None], size)
    assert columns.at(shuffled, point).mean() == pytest.approx(1, abs=0.02)

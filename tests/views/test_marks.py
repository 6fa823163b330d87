"""The geometry of what is drawn over the maps."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from conebin.grids.directions import separation, to_angles, to_vector
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume
from conebin.views.marks import graticule
from conebin.views.scene import Scene
from views.made_up import made_up_images, with_findings


def test_an_error_ellipse_at_90_degrees_lies_along_the_longitude():
    (mark,) = Scene(with_findings(made_up_images(peaks=[(8, 0)]))).found("source")
    ((alpha, delta),) = mark.paths
    assert (min(alpha), max(alpha), min(delta), max(delta)) == pytest.approx((5, 11, -1, 1))


def test_a_region_round_the_pole_is_a_circle_on_the_sky():
    grid = ImageGrid(centre=(40, 80), frame="icrs")
    (region,) = Scene(with_findings(made_up_images(grid, [(200, 88)]))).found("region")
    (path,) = region.paths
    assert separation(grid.to_frame(*path), to_vector(200, 88)) == pytest.approx(6, abs=1e-4)


def test_a_near_source_is_marked_at_its_position():
    images = made_up_images(Volume(((-50, 50), (-50, 50), (0, 90)), (5, 5, 5)), [(30, 0, 40)])
    near = {"shape": "point", "alpha": 36.8699, "delta": 0, "distance": 50, "flux": 1}
    (mark,) = Scene(images.assign_attrs(sky=[near])).truth
    assert mark.at == pytest.approx([30, 0, 40], abs=1e-3)


@given(st.floats(0, 360), st.floats(-90, 90), st.floats(5, 120))
def test_each_coordinate_line_has_the_value_on_its_label(longitude, latitude, field):
    assume(longitude or latitude)
    grid = ImageGrid((21, 21), (field, field), (longitude, latitude), "galactic")
    lines = graticule(grid.flat)
    assert len(lines["text"]) >= 4
    for xs, ys, text in zip(lines["xs"], lines["ys"], lines["text"], strict=True):
        value = float(text.replace("−", "-").removesuffix("°"))
        offsets = (np.array(to_angles(grid.to_frame(xs, ys))) - value + 180) % 360 - 180
        assert np.abs(offsets).max(axis=1).min() < 1e-3

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conebin import load_camera
from conebin.cameras.geometry import material_along, outside

CAMERA = load_camera("reference")


def test_hits_in_a_gap_or_beside_the_layers_are_outside():
    first = [[0, 0, -0.5], [0, 0, -1.5], [51, 0, -0.5], [0, 0, np.nan], [50, -50, 0]]
    assert outside(CAMERA, first, [[1, 1, -98.5]] * 5).tolist() == [False, True, True, True, False]


@given(
    st.tuples(*[st.floats(-70, 70)] * 3),
    st.tuples(*[st.floats(0.05, 1) | st.floats(-1, -0.05)] * 3),
)
def test_the_material_along_a_ray_is_what_small_steps_find(origin, step):
    x, y, z = (origin + np.linspace(0, 100, 100_001)[:, None] * step).T
    inside = (abs(x) < 50) & (abs(y) < 50) & (z < 0) & (z > -49) & (-z % 2 < 1)
    found = material_along(CAMERA.layers[0], origin, step, 100)
    assert found == pytest.approx(100 * inside.mean(), abs=0.05)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

from conebin import load_camera
from conebin.cameras.geometry import material_along, outside
from conebin.cameras.overlap import Slabs, first_overlap
from simulation.examples import layer, real_camera

CAMERA = load_camera("reference")


def test_hits_in_a_gap_or_beside_the_layers_are_outside():
    first = [[0, 0, -0.5], [0, 0, -1.5], [51, 0, -0.5], [0, 0, np.nan], [50, -50, 0]]
    assert outside(CAMERA, first, [[1, 1, -98.5]] * 5).tolist() == [False, True, True, True, False]


def test_a_stack_turns_round_its_centre_and_a_head_round_the_origin_before_its_shift():
    turn, head, shift = [20, -35, 50], [10, 90, -40], [1, 2, 3]
    camera = real_camera(
        layer("Ge", "both", [20, 10], 4, 2, top=-8, offset=[7, 0], turn=turn),
        heads=[{"turn": head, "shift": shift}],
    )
    inner, outer = (Rotation.from_euler("xyz", each, degrees=True) for each in (turn, head))
    corner, beyond = (
        outer.apply(inner.apply(np.multiply([10, 5, 2], scale)) + np.array([7, 0, -10])) + shift
        for scale in (1, [1, 1.05, 1])
    )
    assert outside(camera, [corner, beyond], [corner] * 2).tolist() == [False, True]


def test_boxes_overlap_exactly_when_a_linear_program_finds_a_point_in_both():
    random, found = np.random.default_rng(1), []
    for _ in range(150):
        boxes = [
            Slabs(random.normal(size=(1, 3)), turn, random.uniform(0.05, 2, 3))
            for turn in Rotation.random(2, random).as_matrix()
        ]
        sides = [(sign * box.axes.T, box) for box in boxes for sign in (1, -1)]
        bounds = np.concatenate([box.half_size + axes @ box.centres[0] for axes, box in sides])
        point = linprog(
            np.zeros(3), np.vstack([axes for axes, _ in sides]), bounds, bounds=(None, None)
        )
        found.append(point.success)
        assert (first_overlap(boxes) is not None) == point.success
    assert 0.2 < np.mean(found) < 0.8


@given(
    st.tuples(*[st.floats(-70, 70)] * 3),
    st.tuples(*[st.floats(0.05, 1) | st.floats(-1, -0.05)] * 3),
)
def test_the_material_along_a_ray_is_what_small_steps_find(origin, step):
    x, y, z = (origin + np.linspace(0, 100, 100_001)[:, None] * step).T
    inside = (abs(x) < 50) & (abs(y) < 50) & (z < 0) & (z > -49) & (-z % 2 < 1)
    found = material_along(CAMERA.layers[0], origin, step, 100)
    assert found == pytest.approx(100 * inside.mean(), abs=0.05)

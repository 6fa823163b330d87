import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from conebin.grids.directions import frame_rotation, separation, to_vector
from conebin.responses.cone.field import choose_grid
from conebin.responses.projection import Framing
from responses.cone.ideal_camera import ideal_events, seen_while_tumbling
from responses.cone.solving import miss, mle_counts, on_cones

DIRECTIONS = st.tuples(st.floats(0, 360), st.floats(-90, 90))


def converted(angles, source, target):
    place = SkyCoord(*angles, unit="deg", frame=source).transform_to(target).spherical
    return place.lon.deg, place.lat.deg


@given(DIRECTIONS, st.permutations(["icrs", "galactic"]))
def test_frames_turn_as_astropy_says(angles, frames):
    turned = frame_rotation(*frames) @ to_vector(*angles)
    assert separation(turned, to_vector(*converted(angles, *frames))) < 1e-8


@pytest.mark.sweep(quick=[0, 3])
@pytest.mark.parametrize(
    ("frame", "source", "choices"),
    [
        ("galactic", (359.9, 0), {}),
        ("icrs", (123, 90), {}),
        ("icrs", (357, 20), {"centre": (3, 18), "field": 25}),
        ("galactic", (190, -86), {"centre": (10, -87), "field": (30, 20)}),
    ],
)
def test_a_tumbling_camera_places_a_source_across_seams_and_poles(frame, source, choices):
    events = seen_while_tumbling(ideal_events([converted(source, frame, "galactic")], 1500))
    model = on_cones(events, frame=frame, **choices)
    assert model.grid.centre == choices.get("centre", model.grid.centre)
    assert miss(model, mle_counts(model), source) < 0.3
    assert miss(model, model.back_projection(), source) < 0.5


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("source", [(180, 10), (77, 89)])
def test_an_all_sky_image_places_a_source_on_its_edge(source):
    events = seen_while_tumbling(ideal_events([source], 800))
    model = on_cones(events, frame="galactic", field="all-sky")
    assert model.grid.cell_sizes().sum() == pytest.approx(4 * np.pi)
    assert miss(model, mle_counts(model), source) < max(model.grid.pixel_size)


@given(st.lists(DIRECTIONS, min_size=1, max_size=5), st.floats(0.3, 30))
def test_the_chosen_field_holds_every_source_within_the_pixel_budget(places, arm):
    sources = to_vector(*np.transpose(places))
    grid = choose_grid(sources, arm, "icrs", Framing(), arm / 4, 5000)
    assert (grid.locate(sources) >= 0).all()
    assert grid.pixels < 5300

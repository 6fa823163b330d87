"""Images by a camera's own response: against Geant4, and against analog transport."""

import numpy as np
import pytest
from validation.carried import path_table
from validation.turning import slew

import conebin as cb
from conebin.formats.findings import report
from conebin.grids.directions import separation, to_vector
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.responses import budget
from conebin.responses.camera import response, rows, tables
from responses.camera.examples import CRYSTAL

# The crystal's tables are built once, and a second process would only wait for them.
pytestmark = pytest.mark.xdist_group("crystal")

BOX = "-100:100,-100:100,50:250"


@pytest.fixture(scope="module")
def far():
    return cb.simulate(CRYSTAL, cb.point(130, -20), events=5000, seed=1)


@pytest.fixture(scope="module")
def near():
    return cb.simulate(CRYSTAL, cb.point(10, 5, distance=120), events=3000, seed=2)


def only_source(events, place, **options):
    images = cb.reconstruct(events, methods="mle", **options)
    (source,) = cb.source_table(images).itertuples()
    assert (
        separation(to_vector(source.alpha, source.delta), to_vector(*place))
        < 2.5 * source.position_error
        < 2
    )
    assert source.fluence == pytest.approx(events.attrs["sky"][0]["flux"], rel=0.06)
    return images


@pytest.mark.slow
def test_geant4s_two_points_have_their_fluences_on_the_papers_pixels(test_data, monkeypatch):
    tally = tables._tally

    def thin_beyond_the_field(*given):
        *others, effort, events, seed, block = given
        share = 1 if block < 4 else 30  # The first four blocks reach 53° from the axis.
        return tally(*others, effort // share, events // share, seed, block)

    monkeypatch.setattr(tables, "_tally", thin_beyond_the_field)
    monkeypatch.setattr(response, "cached_tables", tables.build_tables)
    events = cb.read_events(test_data / "geant4/reference_points.csv.gz")
    images = cb.reconstruct(events, camera=test_data / "geant4/layered.toml", methods="mle")
    plain = cb.reconstruct(events, methods="mle")
    assert images.intensity.shape == (1, 47, 47)
    assert images.source_fluence.values == pytest.approx([8000, 4000], rel=0.04)
    assert (images.source_statistical_error < 1.2 * plain.source_statistical_error).all()


def test_a_source_behind_is_found_with_no_ghost_and_no_event_dropped(far):
    images = only_source(far, (130, -20))
    assert images.intensity.shape == (1, 120, 60)
    assert images.attrs["events"]["used"] == cb.select_events(far).sizes["event"]
    opposite = (
        separation(to_vector(images.longitude.values, images.latitude.values), to_vector(-50, 20))
        < 40
    )
    assert images.counts.values[0][opposite].sum() < 0.02 * images.counts.sum()


def test_merged_events_without_a_matrix_give_the_same_source(far, monkeypatch):
    monkeypatch.setattr(rows, "MOST_ROWS", 3000)
    monkeypatch.setattr(budget, "MAX_CELLS", 100_000)
    only_source(far, (130, -20), centre=(130, -20), field=60)


def test_the_operator_without_a_matrix_is_adjoint_and_near_the_matrix(near, monkeypatch):
    settings = Settings(camera=CRYSTAL, volume=BOX, voxels="9,9,9", first=500)
    dense = prepare(near, settings).problem.operator
    monkeypatch.setattr(budget, "MAX_CELLS", 1000)
    free, random = prepare(near, settings).problem.operator, np.random.default_rng(0)
    weights, share = (random.random(count) for count in free.shape)
    assert weights @ free.forward(share) == pytest.approx(free.adjoint(weights) @ share, rel=1e-4)
    np.testing.assert_allclose(free.adjoint(weights), dense.adjoint(weights), rtol=0.1)


def test_a_turning_camera_gives_the_fluence():
    turns = {"orientation": slew((40, 10), 200, 300), "frame": "galactic"}
    events = cb.simulate(CRYSTAL, cb.point(40, 14), events=4000, **turns)
    only_source(events, (40, 14), frame="galactic")


def test_a_camera_that_is_worse_than_its_file_gives_one_source_and_a_warning(far):
    random = np.random.default_rng(0)
    blurred = far.assign(
        {k: far[k] + random.normal(0, 0.9, far[k].size) for k in ("x2", "y2", "z2")}
    )
    with pytest.warns(cb.ConebinWarning) as caught:
        images = cb.reconstruct(blurred, methods="mle")
    assert any("times as wide as the camera's file" in str(each.message) for each in caught)
    assert images.sizes["source"] == 1


def test_a_volume_is_in_photons_emitted_and_in_bq_given_the_live_time(near):
    options = {"camera": CRYSTAL, "volume": BOX, "voxels": "11,11,11", "methods": "mle"}
    emitted = near.attrs["sky"][0]["flux"] * 4 * np.pi * 12**2
    photons = cb.reconstruct(near, **options)
    (source,) = report(photons)["sources"]
    assert abs(source["emitted"] - emitted) < 3 * source["emitted_error"] < 0.7 * emitted
    # The distance is measured poorly, and counts twice.
    assert source["emitted_error"] / emitted > 1.3 * source["counts_error"] / source["counts"]
    assert (photons.intensity.units, source["activity"]) == ("photons", None)
    assert any("Attenuation" in note for note in photons.attrs["notes"])
    timed = cb.reconstruct(near, live_time=50, line="Cs-137", **options)
    assert timed.source_activity.item() == pytest.approx(source["emitted"] / 50 / 0.851, rel=0.002)
    assert timed.intensity.units == "Bq"
    assert timed.intensity.values == pytest.approx(photons.intensity.values / 50 / 0.851, rel=0.002)


def test_voxels_behind_a_shield_are_left_empty(near, monkeypatch):
    built = response.cached_tables(CRYSTAL, 661.657)
    shielded = built.assign(area=built.area.where(built.toward[:, 0] > -0.3, built.area / 1e4))
    monkeypatch.setattr(response, "cached_tables", lambda *_: shielded)
    images = cb.reconstruct(near, camera=CRYSTAL, volume=BOX, voxels="11,11,11", methods="mle")
    assert not images.intensity.where(images.x < -0.7 * images.z, 0).any()
    assert any("hardly sees" in note for note in images.attrs["notes"])


def test_a_carried_camera_gives_each_sources_activity():
    place = np.array([1500.0, 300, 1800])
    alpha, delta = np.degrees(
        [np.arctan2(place[0], place[2]), np.arcsin(place[1] / np.linalg.norm(place))]
    )
    sky = cb.point(alpha, delta, distance=np.linalg.norm(place))
    events = cb.simulate(CRYSTAL, sky, events=2000, path=path_table())
    room = {"volume": "-4000:4000,-3000:3000,0:3000", "voxels": "20,15,8", "path": path_table()}
    images = cb.reconstruct(events, camera=CRYSTAL, methods="mle", **room)
    (source,) = cb.source_table(images).itertuples()
    assert np.linalg.norm(np.array([source.x, source.y, source.z]) - place) < 100
    emitted = events.attrs["sky"][0]["flux"] * 4 * np.pi * (place @ place) / 100
    assert abs(source.activity - emitted / 100 / 0.851) < 3 * source.activity_error
    assert source.activity_error / source.activity < 0.1
    assert images.attrs["live_time"] == pytest.approx(100, rel=0.02)
    assert images.detectable.units == "Bq"

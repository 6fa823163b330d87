"""A continuum in a camera's bands: its range, its image, and the folding of its spectrum."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from validation.turning import slew

import conebin as cb
from conebin.grids.directions import separation, to_vector
from conebin.imaging.continuum import continuum_bands
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.source.profile import best_amounts, influence
from conebin.responses.camera import rows
from conebin.responses.camera.continuum import bands_between
from responses.camera.examples import CRYSTAL

pytestmark = pytest.mark.usefixtures("coarse_bands")

PLACE, RANGE, EMITTED = (130, -20), (250, 650), (200, 8000)


def source(index, place=PLACE, **keywords):
    return cb.point(*place, **keywords).emitting(("power-law", index), energy=EMITTED)


def photons(events, index, low, high):
    inside, whole = (quad(lambda e: e**-index, *ends)[0] for ends in ((low, high), EMITTED))
    return events.attrs["sky"][0]["flux"] * inside / whole


def spectrum(*energies):
    total = np.concatenate(energies)
    return xr.Dataset({"e1": ("event", total / 4), "e2": ("event", 3 * total / 4)})


@given(st.floats(100, 4000), st.floats(1.01, 50), st.floats(-2, 4), st.integers(1, 300))
def test_bands_tile_their_range_and_share_out_its_photons(low, ratio, index, count):
    high = min(low * ratio, 5000)
    energies = np.geomspace(low, high, count)
    bands = bands_between(low, high, index, energies)
    assert (bands[0].low, bands[-1].high) == (low, high)
    assert all(below.high == above.low for below, above in pairwise(bands))
    assert all(((each.low <= energies) & (energies <= each.high)).any() for each in bands)
    whole = quad(lambda e: e**-index, low, high, epsabs=0)[0]
    assert sum(each.photons for each in bands) == pytest.approx(whole, rel=1e-6)


@pytest.mark.parametrize(
    ("line_events", "options", "ends"),
    [
        (0, {}, (150, 1000)),
        (0, {"energy": "300:"}, (300, 1000)),
        (0, {"energy": "20:9000"}, (100, 5000)),
        (500, {"energy": "150:900"}, (150, 900)),
        (500, {"energy": "480:540"}, None),
        (500, {}, None),
        (5000, {"energy": "150:900"}, None),
        (5000, {"energy": "150:900", "photon_index": 2}, (150, 900)),
        (0, {"line": 511}, None),
    ],
)
def test_a_range_is_a_continuum_unless_a_line_is_what_it_holds(line_events, options, ends):
    random = np.random.default_rng(0)
    events = spectrum(160 * 6 ** random.random(5000), random.normal(511, 3, line_events))
    bands = continuum_bands(events, Settings(**options))
    assert ((bands[0].low, bands[-1].high) if bands else None) == ends


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"energy": "20:90"}, "most lie from"),
        ({"line": 511, "photon_index": 1}, "one or the other"),
    ],
)
def test_a_continuum_that_cannot_be_imaged_is_refused_before_any_build(options, message):
    with pytest.raises(cb.InputError, match=message):
        continuum_bands(spectrum(np.geomspace(30, 900, 500)), Settings(**options))


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize(("count", "most_rows"), [(8000, rows.MOST_ROWS), (60_000, 10_000)])
def test_a_continuum_is_one_image_with_one_source(count, most_rows, monkeypatch):
    monkeypatch.setattr(rows, "MOST_ROWS", most_rows)
    events = cb.simulate(CRYSTAL, source(2), events=count, seed=1)
    images = cb.reconstruct(events, energy=RANGE, methods="mle", centre=PLACE, field=40)
    (found,) = cb.source_table(images).itertuples()
    assert images.intensity.dims == ("method", "alpha", "delta")
    assert separation(to_vector(found.alpha, found.delta), to_vector(*PLACE)) < 1
    assert found.fluence == pytest.approx(photons(events, 2, *RANGE), rel=0.08)
    assert images.attrs["events"]["used"] == cb.select_events(events, energy=RANGE).sizes["event"]
    assert any("E^−2" in note for note in images.attrs["notes"])


def turning():
    turns = {"orientation": slew((40, 10), 200, 300), "frame": "galactic"}
    return (40, 14), {}, turns, {"frame": "galactic", "centre": (40, 14), "field": 20}


def near():
    return (10, 5), {"distance": 150}, {}, {"volume": "0:60,-20:40,120:180", "voxels": "3,3,3"}


def still():
    return PLACE, {}, {}, {"centre": PLACE, "field": 20}


@pytest.mark.filterwarnings("ignore:The response allows for events")
@pytest.mark.sweep(quick=[0, 1])
@pytest.mark.parametrize(
    ("scene", "cuts"), [(still, {"lever_arm": (8, None), "hits": 2}), (turning, {}), (near, {})]
)
def test_the_folding_gives_the_spectrum_that_analog_transport_records(scene, cuts):
    place, where, poses, options = scene()
    events = cb.simulate(CRYSTAL, source(1.2, place, **where), events=30_000, seed=2, **poses)
    events = cb.select_events(events, **cuts)
    projection = prepare(events, Settings(camera=CRYSTAL, energy=RANGE, **options))
    position = to_vector(*place) * where.get("distance", 1)
    per_unit = 4 * np.pi * (where["distance"] / 10) ** 2 if where else 1
    for band in projection.leaves():
        channels = np.linspace(*band.windows[0], 3)
        edges, areas = band.folding(position, channels)
        sent = per_unit * photons(events, 1.2, *EMITTED) * np.diff(edges**-0.2)
        expected = areas @ sent / np.diff(np.power(EMITTED, -0.2))
        seen = np.histogram(band.events.e1 + band.events.e2, channels)[0]
        assert (np.abs(seen - expected) < 4 * np.sqrt(expected)).all()


def test_a_line_folds_to_the_cameras_resolution():
    events = cb.simulate(CRYSTAL, source(2), events=2000, seed=1)
    projection = prepare(events, Settings(energy=RANGE, centre=PLACE, field=20))
    channels = np.arange(480, 520.1, 1)
    edges, areas = projection.leaves()[-1].folding(to_vector(*PLACE), channels)
    peak = areas[:, np.searchsorted(edges, 500) - 1]
    middles = channels[1:] - 0.5
    mean = np.average(middles, weights=peak)
    least = CRYSTAL.layers[0].resolution.fwhm(500) / 2.355
    assert mean == pytest.approx(500, abs=2)
    # The noise of two to four pixels adds up.
    assert least < np.average((middles - mean) ** 2, weights=peak) ** 0.5 < 2.2 * least


def test_an_events_influence_is_what_adding_it_does_to_the_fit():
    random = np.random.default_rng(0)
    places = np.append(random.normal(0, 1, 3000), random.uniform(-10, 10, 3000))
    columns = np.array([np.exp(-(places**2) / 2) / np.sqrt(2 * np.pi), np.full(6000, 1 / 20)])
    observed, chosen = np.ones(6000), [0, 1, 3000, 3001]
    before = best_amounts(columns, observed, np.full(2, 3000.0))
    moved = [best_amounts(columns, observed + np.eye(1, 6000, k)[0], before)[0] for k in chosen]
    own = influence(columns, observed, columns[:, chosen])
    assert own == pytest.approx(np.subtract(moved, before[0]), abs=0.005)


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("index", [0.7, 3.5])
def test_a_spectrum_far_from_the_tables_own_is_measured_without_bias(index):
    events = cb.simulate(CRYSTAL, source(index), events=20_000, seed=3)
    found = cb.measure(events, energy=RANGE, at=PLACE, centre=PLACE, field=20)
    slope = found.sel(parameter="index")
    assert abs(slope.parameter_value - index) < 3 * slope.parameter_error < 0.5
    assert abs(found.fluence - photons(events, index, *RANGE)) < 3 * found.fluence_error

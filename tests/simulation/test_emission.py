import json

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from conebin import InputError, disc, load_camera, point, read_events, select_events, simulate
from conebin.events.exposure import Poses
from conebin.grids.directions import rotation_to, to_vector
from conebin.physics.spectra import band
from conebin.physics.spectrum import Spectrum
from conebin.responses.cone.cones import cones_of
from conebin.simulation.point_events import point_events
from conebin.simulation.polarisation import electric_vector
from conebin.simulation.sky import Sky
from conebin.simulation.typed_sky import typed_sky
from conebin.support.typed import parse_source
from simulation.examples import REFERENCE, layer, real_camera

STILL = Poses(np.eye(3)[None], np.zeros((1, 3)), np.ones(1))
BURST = "12,7,6000@power-law=1.6@150:2000@pulse=40,5@polarised=0.6,30"


def typed(text, shape="point"):
    return typed_sky(parse_source(shape, text))


def harmonic(events, position, frame="camera"):
    """The mean of exp 2iη, for the azimuth η of each scatter from +δ toward +α."""
    cones = cones_of(select_events(events), frame)
    east, north, _ = (cones.axes @ rotation_to(position)).T
    return np.average(np.exp(2j * np.arctan2(east, north)), weights=cones.weights)


def test_a_burst_has_geant4s_count_spectrum_and_modulation(test_data):
    theirs = read_events(test_data / "geant4" / "burst.csv.gz")
    camera = load_camera(test_data / "geant4" / "layered.toml")
    ours = simulate(camera, typed(BURST), events=None, seed=1)
    on, off = (theirs.isel(event=(theirs.time > 40) == later) for later in (True, False))

    def sums(events):
        edges, energy = [100, 200, 300, 500, 1000, 2100], events.e1 + events.e2
        turning = harmonic(events, (12, 7)) * select_events(events).sizes["event"]
        return np.append(np.histogram(energy, edges)[0], turning)

    *counts, turning = sums(on) - 1.5 * sums(off)
    *found, turned = sums(ours)
    np.testing.assert_allclose(found, counts, rtol=0.05, atol=100)
    assert abs(turned - turning) < 0.12 * abs(turning)


def test_a_continuums_events_are_those_of_weighted_transport():
    sky = point(12, 7, flux=8000).emitting("band=0.5,400,2.3", polarisation=(0.8, 110))
    events = simulate(REFERENCE, sky, events=None, seed=2)
    spectrum = Spectrum.of(lambda energy: band(energy, 0.5, 400, 2.3), 100, 5000)
    weighted = point_events(
        REFERENCE, STILL, [*to_vector(12, 7), 0], spectrum,
        polarisation=(0.8, electric_vector((12, 7), 110)), effective=300_000, seed=1,
    )  # fmt: skip
    edges = np.geomspace(100, 5000, 9)
    expected = 8000 * np.histogram(weighted.true_energy, edges, weights=weighted.weight)[0]
    found = np.histogram(events.true_energy, edges)[0]
    assert np.sum((found - expected) ** 2 / expected) < 30
    assert abs(harmonic(events, (12, 7)) - harmonic(weighted, (12, 7))) < 0.015
    assert events.attrs["sky"][0]["flux"] == 8000


def test_single_scatters_have_klein_and_nishinas_modulation():
    plates = real_camera(
        layer("Be", "scatterer", 100, 1, 1), layer("CdTe", "absorber", 200, 5, 1, top=-20),
        electron_range=False,
    )  # fmt: skip
    sky = point(0, 0, line=200).emitting(polarisation=(0.9, 20))
    events = select_events(simulate(plates, sky, events=40_000), theta=(40, 90))
    axes = cones_of(events).axes
    ratio, sine2 = 1 / (1 + 200 / 511 * (1 - axes[:, 2])), 1 - axes[:, 2] ** 2
    expected = -0.9 / 2 * np.mean(sine2 / (ratio + 1 / ratio - sine2)) * np.exp(2j * np.radians(20))
    assert abs(harmonic(events, (0, 0)) - expected) < 0.07 * abs(expected)


def test_a_turning_camera_sees_the_skys_polarisation_when_the_pulse_comes():
    time = np.linspace(1000, 1100, 73)
    angles = np.broadcast_arrays(np.linspace(0, 360, 73), 0, 0, 90)
    names = [f"pointing_{axis}_{angle}" for axis in "xz" for angle in ("lon", "lat")]
    rolling = xr.Dataset({k: ("time", v * 1.0) for k, v in zip(names, angles, strict=True)})
    sky = point(20, 80, line=300).emitting(light_curve="box=1010,1060", polarisation=(1, 25))
    turning = {"orientation": rolling.assign_coords(time=time), "frame": "galactic"}
    events = simulate(REFERENCE, sky, events=4000, **turning)
    assert stats.kstest(events.time, stats.uniform(1010, 50).cdf).pvalue > 1e-3
    with pytest.raises(InputError, match="more fluence"):
        simulate(REFERENCE, point(20, 80, flux=1e-9), events=None, **turning)
    turned = harmonic(events, (20, 80), "galactic")
    assert np.degrees(np.angle(-turned)) / 2 == pytest.approx(25, abs=5)


@pytest.mark.parametrize(
    ("curve", "duration", "cdf"),
    [
        (("pulse", 40, 5), 1000, stats.expon(40, 5).cdf),
        ("pulse=5e4,0.01", 1e5, stats.expon(5e4, 0.01).cdf),
        ("pulse=0,2,2", 100, lambda t: (1 - np.exp(-t / 2)) ** 2),
        (([10, 20, 40], [0, 3, 0]), None, stats.triang(1 / 3, 10, 30).cdf),
        (lambda t: t**2, 10, lambda t: (t / 10) ** 3),
        (None, 7, stats.uniform(0, 7).cdf),
    ],
)
def test_times_follow_the_light_curve(curve, duration, cdf):
    sky = point(0, 0).emitting(light_curve=curve)
    events = simulate(REFERENCE, sky, events=3000, duration=duration)
    assert stats.kstest(events.time, cdf).pvalue > 1e-3


def test_each_source_keeps_its_own_energies_and_times():
    sky = typed("0,0@511@box=1,2") + typed("180,5@spectrum=200,1,300,1", "disc")
    events = simulate(REFERENCE, sky, events=2000, duration=10).to_pandas()
    line, rest = events[events.true_energy == 511], events[events.true_energy != 511]
    assert line.time.between(1, 2).all() and rest.true_energy.between(200, 300).all()
    assert stats.kstest(rest.time, stats.uniform(0, 10).cdf).pvalue > 1e-3
    assert (line.e1 + line.e2).min() < 400


@given(st.floats(-1, 1.9), st.floats(50, 2000), st.floats(2.1, 5))
@settings(max_examples=20, derandomize=True, deadline=None)
def test_bands_function_peaks_where_it_says_and_ends_as_a_power_law(index, peak, high):
    energy = np.geomspace(1, 1e8, 20_001)
    logs = np.log(band(energy, index, peak, high))
    assert energy[np.argmax(logs + 2 * np.log(energy))] == pytest.approx(peak, rel=2e-3)
    slopes = np.diff(logs) / np.diff(np.log(energy))
    assert slopes[-1] == pytest.approx(-high) and abs(np.diff(slopes)).max() < 0.01


def test_the_command_records_the_truth(run_json):
    report = run_json("simulate", "--point", BURST, "--events", "200", "-o", "burst.csv")
    [source] = report["sky"]
    assert source["spectrum"] == ["power-law", 1.6] and source["polarisation"] == [0.6, 30]
    assert pd.read_csv("burst.csv", comment="#").filter(like="time").min().item() > 40
    records = json.loads(json.dumps(typed(BURST).to_records()))
    assert Sky.from_records(records) == typed(BURST)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0@powerlaw=2", "power-law"),
        ("0,0@power-law=1,2", "power-law=INDEX"),
        ("0,0@power-law=two", "cannot be read"),
        ("0,0@band=2.5,300,3", "INDEX below"),
        ("0,0@pulse=1,-5", "DECAY above 0"),
        ("0,0@pulse=200,5", "all 0 in the run"),
        ("0,0@light-curve=3,1,2,1", "rising order"),
        ("0,0@polarised=60,30", "0 to 1"),
        ("0,0@150:2000", "needs a spectrum"),
        ("0,0@power-law=2@150:", "LOW:HIGH"),
        ("0,0@power-law=2@1:2000", "30:8000"),
        ("0,0@Cs-137@power-law=2", "second source"),
    ],
)
def test_impossible_sources_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        simulate(REFERENCE, typed(text), events=10)


def test_a_fluence_too_small_or_large_is_refused():
    for flux, message in ((1e-9, "more fluence"), (1e20, "less fluence")):
        with pytest.raises(InputError, match=message):
            simulate(REFERENCE, disc(5, flux=flux), events=None)


def test_python_may_give_quantities_but_no_function_of_one_number():
    given = point(0, 0).emitting(("cutoff", 1, 1 * u.MeV), polarisation=(0.5, np.pi / 2 * u.rad))
    assert given == typed("0,0@cutoff=1,1000@polarised=0.5,90")
    with pytest.raises(InputError, match=r"np\.vectorize"):
        simulate(REFERENCE, point(0, 0).emitting(lambda kev: 1 if kev < 300 else 0), events=10)
    with pytest.raises(InputError, match="cannot be read"):
        point(0, 0).emitting([[100, 200], [300, 400], [500, 600]])

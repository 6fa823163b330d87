import numpy as np
import pandas as pd
import pytest
from scipy import stats

from conebin import InputError, disc, fit_arm, load_camera, point, read_events, simulate
from conebin.physics.spectrum import Spectrum
from conebin.simulation.weighted_events import WeightedEvents, weighted_events
from simulation.examples import CAESIUM, CRYSTALS, HEADS, REFERENCE, layer, real_camera


def patches(sky):
    return np.concatenate([each.patches()[0] for each in sky.components])


def run(*arguments, **settings):
    columns, *rest = zip(*weighted_events(*arguments, **settings), strict=True)
    joined = {name: np.concatenate([each[name] for each in columns]) for name in columns[0]}
    return WeightedEvents(joined, *map(np.concatenate, rest))


def area(camera, energy, position=(0, 0), photons=100_000, **settings):
    return run(camera, energy, patches(point(*position)), photons, 1, **settings).weight.sum()


def test_the_layered_cameras_areas_are_geant4s(test_data):
    camera = load_camera(test_data / "geant4" / "layered.toml")
    for row in pd.read_csv(test_data / "geant4" / "reference_areas.csv").itertuples():
        found = area(camera, row.line_kev, photons=300_000)
        assert found == pytest.approx(row.area_cm2, abs=0.05 * row.area_cm2 + row.error_cm2)
        found = area(camera, row.line_kev, windows=(0, 1e4))
        assert found == pytest.approx(row.area_at_any_energy_cm2, rel=0.05)


def test_two_points_give_geant4s_events_spectrum_and_arm(test_data):
    camera = load_camera(test_data / "geant4" / "layered.toml")
    table = pd.read_csv(test_data / "geant4" / "reference_points.csv.gz")
    sky = point(8, -5, flux=2) + point(-14, 12)
    ours = run(camera, CAESIUM, patches(sky), 100_000, 1, windows=(0, 1e4))
    edges = [0, 200, 350, 500, *camera.energy_window(CAESIUM)]
    weights = ours.weight * np.array([8000, 4000])[ours.source]
    expected, _ = np.histogram(ours.columns["e1"] + ours.columns["e2"], edges, weights=weights)
    np.testing.assert_allclose(expected, np.histogram(table.e1_kev + table.e2_kev, edges)[0], 0.08)

    theirs = read_events(test_data / "geant4" / "reference_points.csv.gz")
    theirs = theirs.isel(event=theirs.e1 + theirs.e2 > edges[-2])
    simulated = simulate(camera, sky, events=20_000, seed=1)
    widths = [fit_arm(each, (8, -5)).fwhm.item() for each in (simulated, theirs)]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


def test_the_crystals_count_of_a_line_is_geant4s(test_data):
    camera = load_camera(test_data / "geant4" / "czt.toml")
    events = pd.read_csv(test_data / "geant4" / "czt_sky.csv.gz").groupby("event").energy_kev
    counted = (events.sum().between(*camera.energy_window(1332.492)) & (events.size() <= 6)).sum()
    assert 4000 * area(camera, 1332.492, (-100, -15)) == pytest.approx(counted, rel=0.05)


def test_the_heads_count_of_a_phantom_is_geant4s(test_data):
    camera = load_camera(test_data / "geant4" / "heads.toml")
    table = pd.read_csv(test_data / "geant4" / "phantom.csv.gz")
    counted = (table.e1_kev + table.e2_kev).between(*camera.energy_window(511)).sum()
    ours = run(camera, 511, np.array([[-20, 0, -25], [20, 10, 25], [0, -20, 0]]), 100_000, 1)
    assert ours.weight @ np.array([1.5e7, 1.5e7, 3e7])[ours.source] == pytest.approx(
        counted, rel=0.05
    )


@pytest.mark.parametrize(
    ("camera", "sky", "near"),
    [
        pytest.param(CRYSTALS, disc(180), None, id="the whole sphere"),
        pytest.param(HEADS, point(0, 90, distance=20), [[0, 20, 0]], id="between two heads"),
    ],
)
def test_weights_sum_to_what_analog_transport_records(camera, sky, near):
    observed = simulate(camera, sky, events=20_000, seed=1)
    photons = observed.attrs["sky"][0]["flux"] * (4 * np.pi * 2**2 if near else 1)
    events = run(camera, CAESIUM, np.array(near) if near else patches(sky), 400_000, 2)
    assert events.weight.sum() * photons == pytest.approx(20_000, rel=0.03)
    chosen = (
        events.weight > np.random.default_rng(0).random(len(events.weight)) * events.weight.max()
    )
    for name in ("e1", "z1", "x2"):
        sample = events.columns[name][chosen].round(2)
        assert stats.ks_2samp(sample, observed[name].values.round(2)).pvalue > 1e-3


def test_a_spectrum_is_the_mean_of_its_lines():
    energies = np.geomspace(200, 800, 5)
    areas = [area(REFERENCE, each, windows=(0, 1e4)) for each in energies]
    simpson = np.array([1, 4, 2, 4, 1]) / energies  # E^−2 dE, in steps of ln E
    spectrum = Spectrum.power_law(2, 200, 800)
    assert area(REFERENCE, spectrum) == pytest.approx(np.average(areas, weights=simpson), rel=0.02)


def test_events_know_the_energy_that_their_photon_had():
    events = run(CRYSTALS, Spectrum.power_law(1, 150, 2000), patches(point(0, 0)), 20_000, 1)
    missing = events.energy - events.columns["e1"] - events.columns["e2"]
    assert missing.min() > -25
    assert 0.4 < np.mean(abs(missing) < 10) < 0.9


def test_polarised_photons_scatter_across_their_electric_vector():
    # Two small pixels at a right angle, along x; at 100 keV the modulation there is 0.97.
    pixels = real_camera(
        layer("Be", "scatterer", 2, 2, 2), layer("CdTe", "absorber", 2, 2, 2, offset=[60, 0]),
        electron_range=False, window=100,
    )  # fmt: skip
    events = run(pixels, 100, patches(point(0, 0)), 400_000, 1)
    along, across = (events.polarised(way).sum() / events.weight.sum() for way in np.eye(3)[:2])
    assert along + across == pytest.approx(2)
    assert across == pytest.approx(1.97, abs=0.05)


def test_the_seed_alone_decides_the_events():
    def weights(seed):
        return run(CRYSTALS, 356, patches(point(0, 0) + point(90, 0)), 2000, seed).weight

    np.testing.assert_array_equal(weights(3), weights(3))
    assert weights(3).sum() != weights(4).sum()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Spectrum.power_law(2, 500, 100), "LOW < HIGH"),
        (lambda: Spectrum.of(lambda energy: 300 - energy, 100, 500), "negative"),
        (lambda: area(REFERENCE, Spectrum.power_law(2, 20, 500)), "100 to 5000 keV"),
        (lambda: area(REFERENCE, 300, windows=(500, 600)), "records no event"),
    ],
)
def test_impossible_energies_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()

from pathlib import Path

import numpy as np
import pytest
from validation import cosi_files

import conebin as cb
from conebin.formats.measurement import report

BRIGHT, FAINT, EMPTY = (4, -3), (-6, 6), (7, 8)


@pytest.fixture(scope="module")
def pair():
    """Two steady sources, for 100 s."""
    sky = cb.point(*BRIGHT, flux=3000) + cb.point(*FAINT, flux=600)
    return cb.simulate("reference", sky, events=None, duration=100, seed=1)


@pytest.fixture(scope="module")
def burst():
    """A polarised flash of the line, beside a steady source that sends more in all."""
    flash = cb.point(*FAINT, flux=3000).emitting(light_curve=("box", 60, 62), polarisation=(1, 120))
    sky = cb.point(*BRIGHT, flux=4000) + flash
    return cb.simulate("reference", sky, events=None, duration=100, seed=2)


def pull(found, name, truth):
    return float((found[name] - truth) / found[f"{name}_error"])


def test_the_brightest_source_is_taken_as_the_images_list_it(pair, small_response):
    found = cb.measure(pair, small_response)
    images = cb.reconstruct(pair, small_response, methods="mle")
    listed = cb.source_table(images).iloc[0]
    for name in ("alpha", "delta", "position_error", "fluence", "fluence_error", "flux"):
        assert float(found[name]) == pytest.approx(listed[name], rel=0.02)
    assert abs(pull(found, "flux", 30)) < 3
    assert "t90" not in found
    assert not any("transient" in note for note in images.notes)
    assert found.interval_flux.values == pytest.approx([30], rel=0.06)
    assert found.polarisation_degree < found.polarisation_limit < 2 * found.mdp99


def test_a_given_place_has_its_own_flux_or_a_limit(pair, small_response):
    faint, empty = (cb.measure(pair, small_response, at=at) for at in (FAINT, EMPTY))
    assert abs(pull(faint, "fluence", 600)) < 3
    assert faint.detected
    assert "fluence_limit" not in faint
    assert abs(pull(empty, "fluence", 0)) < 3
    assert 0 < report(empty)["upper_limit"]["fluence"] < 100
    assert empty.left_out == {"polarisation": "The source is not detected."}


def test_a_transient_is_found_unaided_and_the_images_note_it(burst, small_response):
    found = cb.measure(burst, small_response, bin_width=1)
    assert (float(found.alpha), float(found.delta)) == pytest.approx(FAINT, abs=0.5)
    assert float(found.start) == pytest.approx(60, abs=0.02)
    for name, truth in {"fluence": 3000, "t90": 1.8, "polarisation_angle": 120}.items():
        assert abs(pull(found, name, truth)) < 3, name
    assert found.polarisation_degree > max(found.mdp99, 0.75)
    assert found.interval_flux.values[60:62] == pytest.approx(1500, rel=0.1)
    notes = cb.reconstruct(burst, small_response, methods="mle").notes
    (note,) = (each for each in notes if "transient" in each)
    assert "from 60 to 62 s" in note


def test_on_and_off_override_it(burst, small_response):
    half = cb.measure(burst, small_response, on=(61, 65), off=[(0, 20), (80, None)])
    assert abs(pull(half, "fluence", 1500)) < 3
    assert half.on == [61, 65]
    before = cb.measure(burst, small_response, on=(0, 50))
    assert float(before.alpha) == pytest.approx(BRIGHT[0], abs=0.5)
    assert abs(pull(before, "flux", 40)) < 3


def test_two_observations_are_measured_as_one(pair, small_response, tmp_path):
    cb.save(small_response, tmp_path / "response.zarr")
    for name, time in {"a": (0, 30), "b": (30, 100)}.items():
        cb.save(cb.select_events(pair, time=time), tmp_path / f"{name}.zarr")
    tables = (f'[[observation]]\nevents = "{name}.zarr"\n' for name in "ab")
    (tmp_path / "both.toml").write_text("".join(tables))
    both, whole = (cb.measure(each, small_response) for each in (tmp_path / "both.toml", pair))
    for name in ("flux", "channel_flux", "counts"):
        assert both[name].values == pytest.approx(whole[name].values, rel=0.01)
    assert abs(float(both.stokes_q - whole.stokes_q)) < whole.stokes_q_error
    assert float(both.interval_seconds.sum()) == pytest.approx(100, abs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": (200, 300)}, r"`on=\(200, 300\)` holds no events. They lie from 0.0"),
        ({"on": (5, 5)}, "holds no events"),
        ({"on": (10, 30), "off": [(20, 50)]}, "overlap"),
        ({"off": [(None, None)]}, "leaves no time"),
        ({"at": (40, 0)}, "outside the field"),
        ({"at": (1, 2, 3)}, "Give A,D"),
        ({"model": "blackbody"}, "power-law, cutoff, band"),
        ({"bin_width": 1e-9}, "more than 100,000 bins"),
        ({"threshold": 1000}, "No source reaches 1000σ"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(options, message, pair, small_response):
    with pytest.raises(cb.InputError, match=message):
        cb.measure(cb.select_events(pair, first=1500), small_response, **options)


def test_the_command_writes_what_it_can_and_says_why_not_the_rest(run_cli, run_json):
    cb.save(cb.simulate("reference", cb.point(*BRIGHT), events=2000), "run.csv")
    refused = run_cli("measure", "run.csv", "--on", "1:2")
    assert refused.exit_code == 2
    assert "run.csv: the events have no times. Leave out --on" in refused.stderr
    said = run_json("measure", "run.csv", "--response", "cone", "-o", "run.zarr")
    assert said["light_curve"] is said["fluence"] is said["polarisation"]["degree"] is None
    assert said["left_out"].keys() == {"fluence", "light_curve"}
    assert any("uncorrected" in note for note in said["notes"])
    stored = report(cb.load(said["output"]))
    for key in ("position", "counts", "spectrum", "polarisation"):
        assert stored[key] == said[key]
    written = {each.name for each in Path().iterdir()}
    assert written == {"run.csv", "run.zarr", "run_table.csv", "run.html"}


def test_the_crab_has_ctools_spectrum(test_data):
    said = report(cb.measure(test_data / "comptel" / "archive" / "crab.toml"))
    assert said["spectrum"]["index"] == pytest.approx(2.125, abs=0.1)
    fluxes = [each["flux"] for each in said["spectrum"]["points"]]
    assert fluxes == pytest.approx([7.2e-4, 13.4e-4, 4.09e-4, 1.01e-4], rel=0.3)
    assert said["left_out"].keys() == {"light_curve", "polarisation"}


@pytest.mark.slow
def test_geant4s_burst_has_its_place_time_spectrum_and_polarisation(test_data):
    folder = test_data / "geant4"
    events = cb.read_events(folder / "burst.csv.gz")
    said = report(cb.measure(events, camera=folder / "layered.toml", energy=(150, 2000)))
    assert np.hypot(said["position"]["alpha"] - 12, said["position"]["delta"] - 7) < 0.2
    assert said["light_curve"]["start"] == pytest.approx(40, abs=0.5)
    assert said["light_curve"]["t90"] == pytest.approx(14.7, rel=0.15)
    assert said["spectrum"]["index"] == pytest.approx(1.6, abs=0.07)
    assert said["spectrum"]["p_value"] > 0.01
    assert any("no photons above 2000 keV" in note for note in said["notes"])
    assert said["fluence"] == pytest.approx(6000, rel=0.1)
    assert said["polarisation"]["degree"] == pytest.approx(0.6, abs=0.07)
    assert said["polarisation"]["angle"] == pytest.approx(30, abs=4)


def test_cosis_counts_are_folded_through_its_true_energies(tmp_path):
    cosi_files.write_response(tmp_path / "response.h5", 2, 18, 10.0)
    cosi_files.write_orbit(tmp_path / "orbit.ori", cosi_files.PERIOD)
    run = cosi_files.observe((120, 25), 0.1, cosi_files.PERIOD, 10.0, seed=1)
    cosi_files.write_events(tmp_path / "events.h5", run)
    events = cb.read_events(tmp_path / "events.h5", orientation=tmp_path / "orbit.ori")
    found = cb.measure(events, tmp_path / "response.h5", frame="galactic")
    assert float(found.flux) == pytest.approx(0.1, rel=0.07)
    assert found.channel_flux.values == pytest.approx([float(found.flux)], rel=0.02)
    assert "t90" not in found, "The Earth hides it for a time."

import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.responses.cube import assembly, monte_carlo
from conebin.responses.cube import dataset as cube
from conebin.responses.cube.build import build_response
from conebin.storage.store import load_store, save_store
from conebin.support import limits
from conebin.support.errors import InputError
from responses.cube.examples import TINY, chi_square


@pytest.fixture(scope="module")
def response():
    return build_response(binning=TINY, events=200_000)


def test_each_pixels_probabilities_sum_to_one(response):
    np.testing.assert_allclose(response.probability.sum(TINY.space.dims), 1, rtol=1e-5)
    assert response.probability.dims == ("alpha", "delta", "w1", "w2", "cos_theta")
    assert response.covered.all()


@pytest.mark.parametrize(("events", "seed"), [(1, 0), (300, 1), (300, 2), (50_000, 3)])
def test_a_response_has_at_least_the_effective_events_asked_for(events, seed):
    built = build_response(binning=TINY, events=events, seed=seed)
    assert events <= built.effective_events.sum() < 1.3 * events + 200


def test_a_pilot_run_that_promises_too_much_is_made_up_for(monkeypatch, tmp_path):
    monkeypatch.setattr(monte_carlo, "_photons_needed", lambda *_: 20)
    built = build_response(binning=TINY, events=5000, store=tmp_path / "r.zarr")
    assert built.effective_events.sum() >= 5000


def test_two_seeds_differ_by_the_noise_that_the_response_states(response):
    other = build_response(binning=TINY, events=200_000, seed=1)
    assert 0.7 < chi_square(response, other) < 1.3


def test_a_store_holds_the_bits_of_the_response_in_memory(response, tmp_path):
    stored = build_response(binning=TINY, events=200_000, store=tmp_path / "r.zarr")
    assert stored.probability.chunksizes["alpha"] == (1,) * 5
    xr.testing.assert_identical(stored, response)
    plain = xr.open_zarr(tmp_path / "r.zarr")
    xr.testing.assert_equal(plain, response)
    assert (plain.kind, plain.format_version, plain.seeds) == ("response", 1, [0])
    assert plain.sensitivity.units == "cm²"


def test_the_size_of_the_blocks_changes_nothing(response, monkeypatch, tmp_path):
    monkeypatch.setattr(cube, "CHUNK_BYTES", 2 * 4 * TINY.space.bins)
    stored = build_response(binning=TINY, events=200_000, store=tmp_path / "r.zarr")
    assert stored.probability.chunksizes["delta"] == (2, 2, 1)
    xr.testing.assert_identical(stored, response)


def test_extending_adds_new_photons_even_with_the_same_seed(response, tmp_path):
    save_store(response, tmp_path / "r.zarr")
    extended = build_response(extend=tmp_path / "r.zarr", store=tmp_path / "more.zarr")
    xr.testing.assert_identical(extended, build_response(extend=response))
    assert extended.seeds == [0, 0]
    np.testing.assert_allclose(extended.exposure, 2 * response.exposure)
    assert extended.effective_events.sum() >= 400_000
    # The mean of two independent tallies differs from one by half of their difference.
    twice = 2 * extended.probability * extended.sensitivity / response.sensitivity
    added = response.assign(probability=twice - response.probability)
    assert 0.7 < chi_square(response, added) < 1.3


def test_the_extended_store_is_an_input_and_so_is_not_overwritten(response, tmp_path):
    save_store(response, tmp_path / "r.zarr")
    for extend in (tmp_path / "r.zarr", load_store(tmp_path / "r.zarr")):
        with pytest.raises(InputError, match="would change the input"):
            build_response(extend=extend, store=tmp_path / "r.zarr", overwrite=True)


@pytest.mark.parametrize(
    "setting", [{"line": 511}, {"binning": "paper"}, {"method": "klein-nishina"}], ids=str
)
def test_an_extension_must_match_its_response(response, setting):
    with pytest.raises(InputError, match=r"differs from|cannot be extended"):
        build_response(extend=response, **setting)


@pytest.mark.parametrize(
    ("cut", "cause"),
    [
        (lambda whole: whole.isel(alpha=slice(2)), "cut along alpha"),
        (lambda whole: whole.isel(cos_theta=3), "cut along cos_theta"),
        (lambda whole: whole[["probability", "sensitivity"]], "lost its bin edges"),
    ],
)
def test_a_part_of_a_response_is_not_taken_for_a_whole_one(response, cut, cause):
    with pytest.raises(InputError, match=cause):
        build_response(extend=cut(response))


def test_several_lines_add_the_dimensions_line_and_band(response, tmp_path):
    both = build_response(
        binning=TINY, line="Cs-137,356", events=200_000, store=tmp_path / "r.zarr"
    )
    assert both.probability.dims == ("line", "alpha", "delta", "band", "w1", "w2", "cos_theta")
    assert (both.effective_events.sum(("alpha", "delta")) >= 200_000).all()
    in_band = (both.probability.sum(TINY.space.dims) * both.sensitivity).mean(("alpha", "delta"))
    (high, spilled), (gained, low) = in_band.values
    assert high == pytest.approx(response.sensitivity.values.mean(), rel=0.02)
    assert gained == 0  # No photon deposits more than its energy.
    assert 0 < spilled < low
    assert build_response(extend=both, events=100).probability.shape == both.probability.shape


def test_the_bands_of_close_lines_do_not_overlap():
    (low, top), (bottom, high) = build_response(
        binning=TINY, line=[660, 665], events=50
    ).energy_window
    assert low < 660 < top == bottom < 665 < high


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"events": 0}, "--events"),
        ({"events": float("nan")}, "--events"),
        ({"events": 1e30}, "--events"),
        ({"seed": -1}, "--seed"),
        ({"method": "montecarlo"}, "monte-carlo"),
        ({"method": "klein-nishina", "events": 10}, "--events is for monte-carlo"),
        ({"energy": (1, 2)}, "--energy is for calibration"),
        ({"method": "calibration"}, "--from"),
        ({"binning": replace(TINY, events=7 * 10**10)}, r"needs 7\.0e\+10 effective events"),
        ({"line": 50_000}, "keV"),
        ({"binning": Binning(ImageGrid((2000, 2000)), DataSpace((300,) * 3))}, "432 TB"),
        (
            {"binning": replace(TINY, grid=ImageGrid((1000, 1000)), space=DataSpace((99,) * 3))},
            "store",
        ),
    ],
    ids=str,
)
def test_impossible_settings_are_refused_with_the_cause(setting, cause):
    with pytest.raises(InputError, match=cause):
        build_response(**{"binning": TINY} | setting)


def test_a_response_too_large_for_the_disk_is_refused_with_the_estimate(monkeypatch, tmp_path):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**9))
    binning = Binning(ImageGrid((1000, 1000)), DataSpace())
    with pytest.raises(InputError, match=r"needs 2\.82 GB or more on disk, and 1 GB is free"):
        build_response(binning=binning, events=1e10, store=tmp_path / "r.zarr")
    assert not list(tmp_path.iterdir())


def test_a_response_too_large_for_memory_still_goes_into_a_store(monkeypatch, tmp_path):
    binning = replace(TINY, grid=ImageGrid((40, 5), (20, 20)))
    monkeypatch.setattr(assembly, "thread_count", lambda: 1)
    monkeypatch.setattr(limits, "available_memory", lambda: 4 * 100 * TINY.space.bins)
    with pytest.raises(InputError, match="into a store"):
        build_response(binning=binning)
    assert build_response(binning=binning, store=tmp_path / "r.zarr").covered.all()

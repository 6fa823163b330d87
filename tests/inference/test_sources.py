import json

import numpy as np
import pytest
import xarray as xr
from validation import resolution, sources
from validation.observations import misses, observe, on_cube, pull

import conebin as cb
from conebin.formats.findings import report
from conebin.grids.binning import Binning, default_events
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.infer import infer
from conebin.responses.cube.cached import cached_response


@pytest.fixture(scope="module")
def pair():
    sky = cb.point(-6, 3) + cb.point(7, -4, flux=0.4)
    return cb.select_events(cb.simulate("reference", sky, events=5000, seed=2))


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize(("events", "runs"), [(300, 40), (30_000, 12)])
def test_errors_are_the_size_of_the_misses(small_response, events, runs):
    found = sources.single_sources(small_response, events, range(runs))
    assert (found.listed == 1).all()
    assert sources.chance_of_misses(found) > 0.01
    assert found.pull.mean() == pytest.approx(0, abs=2.6 / np.sqrt(runs))
    for wrong in (0.6, 1.6):  # The runs are enough to tell errors that are so much off.
        assert sources.chance_of_misses(found, wrong) < 0.01


def test_an_even_sky_seldom_passes_the_five_percent_threshold(reference_response):
    peaks = sources.highest_peaks(reference_response, sources.FLOOD, 300, range(25))
    assert np.count_nonzero(peaks) <= 4
    assert peaks.max() < 3.5


def test_sources_come_brightest_first_and_show_in_the_significance_map(small_response, pair):
    found = infer(on_cube(pair, small_response))
    assert (np.diag(misses(found, [(-6, 3), (7, -4)])) < 2.5 * found.source_position_error).all()
    for row, source in enumerate(pair.attrs["sky"]):
        assert abs(pull(found, "source_fluence", source["flux"], row)) < 3
    significance = found.significance.assign_coords(small_response.sensitivity.coords)
    spots = significance.sel(alpha=[-6, 7], delta=[3, -4], method="nearest").values
    assert np.diag(spots) == pytest.approx(found.source_significance.values, rel=0.25)
    assert abs(spots[0, 1]) < 4 and abs(spots[1, 0]) < 4


def test_a_response_on_dask_gives_the_same_list(small_response, pair):
    here = infer(on_cube(pair, small_response))
    there = infer(on_cube(pair, small_response.chunk(alpha=5), "dask"))
    for name in ("source_alpha", "source_counts", "source_position_error"):
        xr.testing.assert_allclose(here[name], there[name], rtol=1e-2)


def test_weights_scale_the_counts_and_leave_the_significance(small_response, pair):
    weighted = pair.assign(weight=("event", np.full(pair.sizes["event"], 250.0)))
    plain, heavy = (infer(on_cube(each, small_response)) for each in (pair, weighted))
    for name, factor in (("counts", 250), ("counts_error", 250), ("significance", 1)):
        xr.testing.assert_allclose(
            heavy[f"source_{name}"], factor * plain[f"source_{name}"], rtol=1e-3
        )


def test_a_higher_threshold_drops_the_fainter_source(small_response, pair):
    model = on_cube(pair, small_response)
    bright, faint = infer(model).source_significance.values
    assert bright > faint > 10
    assert infer(model, threshold=2 * bright).sizes["source"] == 0


@pytest.mark.sweep(quick=[0, 3, 5])
@pytest.mark.parametrize("events", [1, 2, 7])
@pytest.mark.parametrize("cone", [False, True])
def test_a_handful_of_events_gives_no_source_and_no_nan(small_response, pair, events, cone):
    few = on_cube(pair, small_response).events.isel(event=slice(events))
    model = (
        prepare(few, Settings(response="cone", energy=(0, 1000), field=24))
        if cone
        else on_cube(few, small_response)
    )
    found = infer(model, upper_limits=[model.grid.centre], regions=[(*model.grid.centre, 5)])
    assert found.sizes["source"] == 0
    assert abs(found.significance).max(skipna=False) < 10
    assert 2.99 < found.limit_counts < 20
    assert np.isfinite(found.region_counts_error)
    json.dumps(report(found), allow_nan=False)


@pytest.mark.slow
def test_a_ring_is_called_extended_and_not_listed_as_points(reference_response):
    found, (fluence,) = observe(
        reference_response, cb.ring(16, 24), 50_000, 1, regions=[(0, 0, 29)]
    )
    assert found.attrs["extended"] and found.sizes["source"] <= 1
    assert "extended emission" in found.attrs["notes"][0]
    assert found.region_fluence.item() == pytest.approx(fluence, rel=0.03)


def test_a_disc_too_faint_to_tell_from_points_comes_with_a_warning(reference_response):
    found, _ = observe(reference_response, cb.disc(10), 1000, 1)
    assert any("extended" in note for note in found.attrs["notes"])


def test_a_source_beyond_the_field_is_not_listed_without_a_word(small_response):
    with pytest.warns(cb.ConebinWarning, match=r"source at \(1[45]\.\d°, .* outside the field"):
        found, _ = observe(small_response, cb.point(15, 0), 3000, 1)
    assert any("edge of the image" in note for note in found.attrs["notes"])


def test_two_lines_from_one_place_are_two_sources():
    sky = cb.point(1, 1, line=356) + cb.point(1, 1, line=662, flux=0.3)
    events = cb.simulate("reference", sky, events=4000, seed=1)
    found = infer(prepare(events, Settings(binning={"image": {"pixels": 7, "field": 9}})))
    assert found.source_line.values.tolist() == [356, 662]
    for row, source in enumerate(events.attrs["sky"]):
        assert abs(pull(found, "source_fluence", source["flux"], row)) < 3.5


@pytest.mark.sweep(quick=[0, 2])
@pytest.mark.parametrize("volume", [((-30, 30), (-30, 30), 200), (0, 0, (100, 300)), (0, 0, 200)])
def test_a_near_source_is_listed_in_a_plane_on_a_line_and_at_a_point(volume):
    events = cb.simulate("reference", cb.point(0, 0, distance=200), events=1000, seed=1)
    found = infer(prepare(events, Settings(volume=volume, voxels=(9, 9, 9))))
    place = [found[f"source_{dim}"].item() for dim in "xyz"]
    assert place == pytest.approx([0, 0, 200], abs=5)


@pytest.mark.xdist_group("klein-nishina")
@pytest.mark.slow
def test_fine_bins_split_a_pair_half_an_arm_apart_and_leave_one_source_whole():
    grid, space = ImageGrid(shape=(9, 9), size=(11.5, 11.5)), DataSpace(shape=(63, 63, 96))
    binning = Binning(grid, space, default_events(grid, space))
    response = cached_response("reference", binning=binning).load()
    assert (resolution.pairs(response, 1.3, range(1)).listed == 2).all()
    wide = resolution.pairs(response, 4.0, range(1))
    assert (wide.listed == 2).all() and (wide.miss < 0.3).all()
    assert (resolution.singles(response, range(1)).listed == 1).all()


def test_the_table_has_a_row_for_each_source_and_cone_errors_say_what_they_leave_out(pair):
    images = cb.reconstruct(pair, "cone", methods="back-projection")
    table = cb.source_table(images)
    assert table[["alpha", "delta"]].values == pytest.approx(np.array([[-6, 3], [7, -4]]), abs=0.4)
    assert table.fluence.isna().all()
    assert any("model error" in note for note in images.attrs["notes"])

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from validation import calibration, sources
from validation.observations import on_cube

from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.directions import to_vector
from conebin.grids.sky import ImageGrid
from conebin.responses.components import Place
from conebin.responses.cube import dataset as cube
from conebin.responses.cube.build import build_response
from conebin.responses.cube.histogram import count_events
from conebin.support.errors import InputError
from responses.cube.examples import TINY, areas, flood, point_run

# The flood, 15° in radius, gives each of these 2° pixels about 300 events.
THIN = Binning(ImageGrid((9, 9), (18, 18)), DataSpace((7, 7, 32)), events=81 * 5000)


@pytest.fixture(scope="module")
def pooled():
    return build_response(runs=flood(), binning=THIN)


@pytest.fixture(scope="module")
def plain():
    return build_response(runs=flood(), binning=THIN, pooling=0)


def test_without_pooling_a_column_is_the_histogram_of_its_pixels_events(plain):
    own = THIN.grid.locate(to_vector(flood().true_alpha, flood().true_delta)) == 2 * 9 + 7
    counts, _ = count_events(flood().isel(event=own), plain)
    np.testing.assert_allclose(plain.probability[2, 7].values.ravel(), counts / counts.sum(), 1e-6)


def test_a_thin_flood_is_pooled_and_comes_nearer_to_the_true_response(pooled, plain):
    precise = build_response(binning=THIN, events=2e6)
    noisy, quiet = (np.abs(areas(each) - areas(precise)).sum() for each in (plain, pooled))
    assert pooled.settings["pooling"] == 7
    assert quiet < noisy / 3
    np.testing.assert_allclose(pooled.sensitivity, precise.sensitivity, rtol=0.07)


def test_a_flood_with_enough_events_is_not_pooled():
    assert build_response(runs=flood(), binning=TINY).settings["pooling"] == 0


def test_pooling_covers_no_pixel_that_the_flood_misses():
    wide = replace(THIN, grid=ImageGrid((25, 1), (50, 2)))
    built = build_response(runs=flood(), binning=wide, pooling=6).sel(delta=0)
    np.testing.assert_array_equal(built.covered, abs(built.alpha) < 15)


def test_pooling_reaches_across_blocks_and_pieces(pooled, monkeypatch):
    monkeypatch.setattr(cube, "CHUNK_BYTES", 4 * THIN.space.bins)
    cut_up = build_response(runs=flood().chunk(event=25_000), binning=THIN)
    xr.testing.assert_identical(cut_up, pooled)


def test_an_extension_is_pooled_as_its_response_was(pooled):
    more = flood(seed=2, events=10_000)
    at_once = build_response(runs=[flood(), more], binning=THIN, pooling=7)
    xr.testing.assert_allclose(build_response(extend=pooled, runs=more), at_once)


@pytest.mark.parametrize("pooling", [-1, 90, float("nan"), "wide"])
def test_an_impossible_pooling_is_refused(pooling):
    with pytest.raises(InputError, match="Give degrees from 0 to 25"):
        build_response(runs=flood(), binning=TINY, pooling=pooling)


def noise(response, *places):
    """Of the sum of equal points, as one over its effective events."""
    points = on_cube(point_run(0, 0), response).point_response
    drawn = np.array([points.drawn_from(Place(0, to_vector(*each))) for each in places])
    return points.shared_noise(drawn / len(places)).sum()


def test_a_column_has_few_more_events_than_its_pixels_share(pooled, plain):
    def gain(response):
        return 1 / noise(response, (0, 0)) / response.effective_events.values[4, 4]

    # A pixel holds the events of 7 × 7, and its neighbours add about one row and one column.
    extended = build_response(runs=flood(seed=77), extend=pooled, pooling=0)
    assert 1 < gain(pooled) < 8**2 / 7**2 < gain(plain)
    assert gain(extended) < 8**2 / 7**2


def test_points_share_the_noise_of_the_runs_round_them_and_no_other():
    corners = [(-9, -9), (9, -9), (-9, 9), (9, 9)]
    runs = [point_run(*corner) for corner in corners]
    response = build_response(runs=runs, binning=THIN)
    one = noise(response, (-8, -8))
    assert noise(response, (-8, -8), (-7, -8)) == pytest.approx(one, rel=0.15)
    assert noise(response, (-8, -8), (8, 8)) == pytest.approx(one / 2, rel=0.15)


@pytest.mark.sweep
def test_a_thin_floods_errors_are_the_size_of_the_misses_and_it_fits():
    binning = {"image": {"pixels": 9, "field": 12}}
    runs = calibration.calibrated_sources(
        lambda seed: calibration.flooded(8000, seed, radius=9, binning=binning), range(10), each=1
    )
    assert (runs.listed == 1).all()
    assert sources.chance_of_misses(runs) > 0.01 > sources.chance_of_misses(runs, 0.5)
    assert (runs.p_value < 0.01).sum() <= 1


def test_point_runs_take_no_pooling():
    with pytest.raises(InputError, match="--pooling is for floods"):
        build_response(runs=point_run(8, 8), binning=TINY, pooling=2)

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.directions import to_vector
from conebin.grids.sky import ImageGrid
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


def test_point_runs_take_no_pooling():
    with pytest.raises(InputError, match="--pooling is for floods"):
        build_response(runs=point_run(8, 8), binning=TINY, pooling=2)

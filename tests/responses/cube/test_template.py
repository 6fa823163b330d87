import numpy as np
import pytest
import xarray as xr

from conebin import build_response
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.responses.cube.klein_nishina.template import quieten
from conebin.simulation.weighted import tally_pixels
from simulation.examples import CAESIUM, LOPSIDED, REFERENCE

# A process keeps the flights through a camera, which take seconds to sum.
pytestmark = pytest.mark.xdist_group("klein-nishina")

GRID = ImageGrid((1, 1), (1.3, 1.3), (18, -12))


def plain_and_quiet(camera, lines, space, photons, seed):
    windows = [camera.energy_window(line) for line in lines]
    pixel = camera, lines[0], windows, Binning(GRID, space), np.array([0])
    tally = tally_pixels(*pixel, photons, np.random.SeedSequence(seed))
    return tally, quieten(tally, *pixel)


def test_a_fine_response_gets_closer_to_the_truth_and_keeps_the_area_of_each_band():
    def areas(photons, seed):
        tallies = plain_and_quiet(LOPSIDED, [CAESIUM, 356], DataSpace((49, 49, 64)), photons, seed)
        return [each.weights[0] / each.exposure[0] for each in tallies]

    plain, quiet = areas(400_000, 1)
    np.testing.assert_allclose(quiet.sum(axis=1), plain.sum(axis=1), rtol=1e-4)
    assert quiet.min() >= 0
    assert quiet[1].sum() > 0  # partly absorbed photons, which the integral knows nothing of

    # Two long runs have independent noise, which drops out of the product of their misses.
    one, other = (areas(8_000_000, seed)[0][0] for seed in (2, 3))
    plain_error, quiet_error = ((each[0] - one) @ (each[0] - other) for each in (plain, quiet))
    assert quiet_error < plain_error / 3


@pytest.mark.slow
def test_a_fine_response_of_two_lines_is_quiet_repeatable_and_extends(tmp_path):
    binning = Binning(ImageGrid((2, 1), (2.6, 1.3)), DataSpace((49, 49, 64)))
    settings = {"line": [CAESIUM, 356], "binning": binning, "events": 5000}
    first = build_response(LOPSIDED, **settings)
    stored = build_response(LOPSIDED, **settings, store=tmp_path / "response.zarr")
    xr.testing.assert_equal(stored, first)
    extended = build_response(extend=stored)
    for response, events in ((first, 5000), (extended, 10_000)):
        probability, effective = response["probability"], response["effective_events"]
        bins = ("band", *DataSpace.dims)
        np.testing.assert_allclose(probability.sum(bins), 1, rtol=1e-4)
        assert ((probability > 0).sum(bins) > 3 * effective).all()  # more cells than histories
        assert (effective.sum("alpha") >= events).all()
        assert (effective.sum("alpha") < 2 * events).all()
    np.testing.assert_allclose(extended["sensitivity"], first["sensitivity"], rtol=0.1)


@pytest.mark.parametrize("shape", [(21, 21, 32), (42, 42, 64)])
def test_coarser_bins_keep_their_plain_statistics(shape):
    plain, quiet = plain_and_quiet(REFERENCE, [CAESIUM], DataSpace(shape), 1000, 1)
    assert quiet is plain

import numpy as np
import pytest
import xarray as xr

from conebin.cameras.load import load_camera
from conebin.responses.cube.peak_shape import fit_peak


@pytest.mark.parametrize("shift", [0, -2.5, 4])
@pytest.mark.parametrize("continuum", [0, 0.5])
def test_a_peak_is_found_however_far_it_lies_from_the_line(shift, continuum):
    rng = np.random.default_rng(0)
    sigma = np.sqrt(2 * 2**2 + 2**2 + 4.617**2) / 2.3548  # the reference camera's, for these hits
    peak = rng.normal(shift, 1.2, 5000)
    sums = 661.7 + sigma * np.where(rng.random(5000) < continuum, rng.uniform(-8, 8, 5000), peak)
    events = xr.Dataset({"e1": ("event", np.full(5000, 200.0)), "e2": ("event", sums - 200)})
    found, _ = fit_peak(load_camera("reference"), events, 661.7, (640, 683))
    np.testing.assert_allclose(found, [shift, np.log(1.2)], atol=0.08)

import numpy as np
import pytest
import xarray as xr
from validation.observations import on_cube

import conebin as cb
from conebin.cameras.camera import Camera
from responses.cube.examples import TINY

UPWARD = "absorbed level with or above the scatter"


def swapped(events, share):
    chosen = xr.DataArray(
        np.arange(events.sizes["event"]) < share * events.sizes["event"], dims="event"
    )
    pairs = [(f"{name}{a}", f"{name}{b}") for name in "xyze" for a, b in ("12", "21")]
    return events.assign({own: events[own].where(~chosen, events[other]) for own, other in pairs})


@pytest.mark.parametrize("method", ["monte-carlo", "calibration"])
def test_a_fifth_of_the_hits_swapped_is_named(small_response, method):
    response = small_response
    if method == "calibration":
        flood = cb.simulate("reference", cb.disc(15), events=20_000, seed=2)
        response = cb.build_response(runs=flood, binning=TINY)
    events = cb.simulate("reference", cb.point(1, -2), events=2000, seed=1)
    with pytest.warns(cb.ConebinWarning, match="camera gives 0%. Their two hits are probably swap"):
        cb.reconstruct(swapped(events, 0.2), response, methods="back-projection")


def test_a_camera_that_scatters_upward_by_itself_is_not_blamed(small_response):
    settings = cb.load_camera("reference").model_dump(exclude_none=True)
    settings["layers"] = [each | {"role": "both"} for each in settings["layers"]]
    camera = Camera(**settings)
    events = cb.simulate(camera, cb.point(1, -2), events=4000, seed=1)
    response = small_response.assign_attrs(camera=camera.to_toml())
    assert on_cube(events, response).events.attrs["dropped"][UPWARD] > 200

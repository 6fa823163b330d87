"""Any of conebin's datasets as HoloViews objects."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from conebin.grids.domain import grid_of
from conebin.grids.regrid import on_whole_grid
from conebin.support.errors import InputError
from conebin.support.schema import KINDS
from conebin.views.plots.events import event_plots
from conebin.views.plots.images import image_plots
from conebin.views.plots.response import response_plots
from conebin.views.scene import Scene, cell_at, response_place

_SIZE = {"backend": "bokeh", "width": 330, "height": 360}


def plot(dataset: xr.Dataset, *, through: Any = None) -> hv.Layout | hv.Overlay:
    """Plot events, a response or images with HoloViews, to restyle and combine with your own.

    Parameters
    ----------
    dataset
        Events give their spectrum, deposits and hit maps. A response gives its sensitivity, and
        its cube for one pixel. Images give a map for each method, with a row for each line or
        slice. Select first to see less: ``images.sel({"method": "map"})``.
    through
        The point that a volume's slices pass through, or the response's pixel: degrees, mm,
        Quantities or a SkyCoord. By default, the first method's peak or the field's middle.

    Returns
    -------
    holoviews.Layout, or holoviews.Overlay for a single map
        For the Bokeh backend. A notebook shows it, and so does Panel.

    Examples
    --------
    >>> import conebin as cb, holoviews as hv
    >>> events = cb.simulate("reference", cb.point(8, -5), events=500, seed=1)
    >>> maps = cb.plot(cb.reconstruct(events, "cone")).opts(hv.opts.Image(cmap="magma"))
    >>> len(maps + hv.Curve([1, 4, 9]))
    4
    """
    kind = dataset.attrs.get("kind") if isinstance(dataset, xr.Dataset) else None
    if kind not in KINDS:
        raise InputError(
            f"plot takes a whole dataset of events, a response or images, and this "
            f"{type(dataset).__name__} is none. Open files with conebin.load first."
        )
    if not hasattr(hv.opts, "Image"):  # The user has chosen no backend.
        hv.extension("bokeh", inline=True, logo=False)  # A notebook then fetches no script.
    if kind == "images":
        scene = Scene(on_whole_grid(dataset))
        maps = list(image_plots(scene, through))
        columns = len(scene.methods) if len(scene.methods) > 1 else 3
        return hv.Layout(maps).cols(columns) if len(maps) > 1 else maps[0]
    if kind == "events" and through is not None:
        raise InputError("through= chooses a place in images or a response. Events have none.")
    try:
        plots = list(event_plots(dataset) if kind == "events" else _response(dataset, through))
    except KeyError as error:
        raise InputError(f"This dataset has lost its {error}. Plot the whole of it.") from None
    return hv.Layout([each.opts(**_SIZE) for each in plots]).cols(3 if kind == "events" else 2)


def _response(response: xr.Dataset, through: Any) -> Any:
    grid = grid_of(response)
    whole = dict(zip(grid.dims, grid.shape, strict=True))
    whole |= {dim: response[f"{dim}_edge"].size - 1 for dim in ("w1", "w2", "cos_theta")}
    if cut := [dim for dim, size in whole.items() if response.sizes.get(dim) != size]:
        raise InputError(
            f"This response is cut along {cut[0]}. Plot all of it, and choose a pixel by through=."
        )
    if shuffled := [dim for dim in whole if not response.get_index(dim).is_monotonic_increasing]:
        response = response.sortby(shuffled)
    place = response_place(response)
    if through is not None:
        indices = map(int, np.unravel_index(cell_at(grid, through), grid.shape))
        place |= zip(grid.dims, indices, strict=True)
    return response_plots(response, place)

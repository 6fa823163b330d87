"""The reader's view in the terms of `draw_figure`."""

from typing import Any

import xarray as xr

from conebin.views.comparison.view import View
from conebin.views.scene import Scene


def figure_options(images: xr.Dataset, view: View) -> tuple[dict[str, slice], dict[str, Any]]:
    """The selection that zooms in, and the keywords that differ from their defaults."""
    scene = Scene(images)
    options: dict[str, Any] = {} if view.scale == View.scale else {"scale": view.scale}
    if (element := view.whole_cursor(scene)[1:]) and scene.flat.cells[element] >= 0:
        options["through"] = tuple(scene.coordinates(element).round(4).tolist())
    zoom = {}
    if view.zoom and not scene.flat.resampled:
        shown = [axis for axis in range(3) if axis != view.hidden_axis(scene)]
        for axis, ends in zip(shown, (view.zoom[:2], view.zoom[2:]), strict=True):
            half = scene.flat.rulers[axis].step / 2
            low, high = round(min(ends) - half, 3), round(max(ends) + half, 3)
            zoom[scene.grid.dims[axis]] = slice(low, high)
    return zoom, options

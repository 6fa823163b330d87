"""Any of conebin's datasets as HoloViews objects."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from conebin.grids.domain import grid_of
from conebin.grids.regrid import on_whole_grid
from conebin.support.errors import InputError
from conebin.support.schema import KINDS
from conebin.views.marks import Mark
from conebin.views.markup import number
from conebin.views.plots.elements import MAP, dimension, raster_layers, styled
from conebin.views.plots.events import event_plots
from conebin.views.plots.measurement import measurement_plots
from conebin.views.scene import Cut, Scene, brightest, cell_at, response_place
from conebin.views.still import with_still_picture
from conebin.views.style import MARK_COLOURS

_SIZE = {"backend": "bokeh", "width": 330, "height": 360}
# In pixels: a whole plot's width, and what its axes, title and colour bar take of it.
_WIDTH, _WIDE, _BESIDE, _ABOVE_AND_BELOW = 320, 480, 65, 135


def plot(dataset: xr.Dataset, *, through: Any = None) -> hv.Layout | hv.Overlay:
    """Plot any of conebin's datasets with HoloViews, to restyle and combine with your own.

    Parameters
    ----------
    dataset
        Events give their spectrum, deposits and hit maps. A response gives its sensitivity, and
        its cube for one pixel. Images give a map for each method, with a row for each line or
        slice. Select first to see less: ``images.sel({"method": "map"})``. A measurement gives its
        spectrum, modulation curve and light curve.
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
            f"plot takes a whole dataset of events, a response, images or a measurement, and this "
            f"{type(dataset).__name__} is none. Open files with conebin.load first."
        )
    if not hasattr(hv.opts, "Image"):  # The user has chosen no backend.
        hv.extension("bokeh", inline=True, logo=False)  # A notebook then fetches no script.
    if kind == "images":
        scene = Scene(on_whole_grid(dataset))
        maps = list(_image_plots(scene, through))
        columns = len(scene.methods) if len(scene.methods) > 1 else 3
        return with_still_picture(hv.Layout(maps).cols(columns) if len(maps) > 1 else maps[0])
    if kind != "response" and through is not None:
        raise InputError("through= chooses a place in images or a response. Leave it out.")
    try:
        if kind == "measurement":
            return with_still_picture(measurement_plots(dataset))
        plots = list(event_plots(dataset) if kind == "events" else _response(dataset, through))
    except KeyError as error:
        raise InputError(f"This dataset has lost its {error}. Plot the whole of it.") from None
    layout = hv.Layout([each.opts(**_SIZE) for each in plots])
    return with_still_picture(layout.cols(3 if kind == "events" else 2))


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


def response_plots(response: xr.Dataset, place: Mapping[str, int]) -> Iterator[Any]:
    """The sensitivity, and slices of the cube for one cell, whose column alone is read.

    `place` holds an index for each dimension but w1 and w2.
    """
    grid = grid_of(response)
    planes = {dim: index for dim, index in place.items() if dim not in grid.dims}
    area = response["sensitivity"].isel(planes, missing_dims="ignore").transpose(*grid.dims)
    flat, values = grid.flat, grid.flat.raster(area.values.ravel())
    across, up = flat.rulers
    top = brightest(values)
    least = float(values[values > 0].min(initial=top))
    layers = raster_layers(
        flat, across, up, values, dimension(area), clim=(least * (least < top), top)
    )
    cell = np.ravel_multi_index([place[dim] for dim in grid.dims], grid.shape)
    chosen = hv.Points([tuple(flat.project(grid.points()[cell]))], layers[0].kdims)
    layers.append(styled(chosen, color="white", line_color="black", size=9))
    yield styled(hv.Overlay(layers), title="Sensitivity")

    column = response["probability"].isel({d: i for d, i in place.items() if d != "cos_theta"})
    column = column.compute()
    cut = column.isel(cos_theta=place["cos_theta"])
    yield _mesh(response, cut, "w1", "w2", f"At cos θ = {number(float(cut['cos_theta']), '.2f')}")
    for kept, summed in (("w1", "w2"), ("w2", "w1")):
        title = f"Summed over {dimension(response[summed]).label}"
        yield _mesh(response, column.sum(summed), kept, "cos_theta", title)


def _mesh(response: xr.Dataset, values: xr.DataArray, across: str, up: str, title: str) -> Any:
    """Each bin between its own edges, which are uneven in w."""
    edges = (response[f"{dim}_edge"].values for dim in (across, up))
    *axes, quantity = (dimension(response[name]) for name in (across, up, "probability"))
    mesh = hv.QuadMesh((*edges, values.transpose(up, across).values), axes, quantity)
    return styled(mesh, title=title, clim=(0, brightest(values.values)), **MAP)


def _image_plots(scene: Scene, through: Any) -> Iterator[Any]:
    """A map for each method and each cut, with its marks."""
    cubes = {layer.key: scene.cube(layer.key) for layer in (*scene.methods, *scene.reach)}
    marks = scene.printed_marks()
    for cut in scene.cuts(through):
        across, up = cut.limits(cubes[scene.methods[0].key])
        aspect = np.clip((up[1] - up[0]) / (across[1] - across[0]), 0.25, 2)
        width = _WIDE if aspect < 0.6 else _WIDTH
        height = round((width - _BESIDE) * aspect) + _ABOVE_AND_BELOW
        frame = {"xlim": across, "ylim": up, "width": width, "height": height}
        frame |= {"xticks": 4} if scene.flat.sliced else {}
        for layer in cut.layers:
            title = ", ".join(filter(None, [layer.title, cut.caption]))
            cube, quantity = cubes[layer.key], hv.Dimension("intensity", label=layer.units)
            title = title.replace("{", "{{").replace("}", "}}")  # HoloViews formats it.
            look = {"clim": (0, brightest(cube[cut.plane])), "title": title, **frame}
            layers = raster_layers(scene.flat, cut.across, cut.up, cut.of(cube), quantity, **look)
            yield hv.Overlay([*layers, *_marks(cut, [*filter(cut.shows, marks)], layers[0].kdims)])


def _marks(cut: Cut, marks: Sequence[Mark], axes: list[hv.Dimension]) -> Iterator[Any]:
    """In the groups Truth and Sources, by which `opts` can find them."""
    for route in (mark for mark in marks if mark.kind == "route"):
        line = hv.Path([tuple(each) for each in cut.lines(route)], axes, group="Route")
        yield styled(line, color=MARK_COLOURS["route"], apply_ranges=False)
    marks = [mark for mark in marks if mark.kind != "route"]
    for group, colour, look in (
        ("Truth", MARK_COLOURS["point"], {"size": 20, "fill_color": None}),
        ("Sources", MARK_COLOURS["source"], {"size": 7, "marker": "cross"}),
    ):
        own = [mark for mark in marks if (mark.kind == "source") == (group == "Sources")]
        paths = [tuple(path) for mark in own for path in mark.paths]
        paths += [hv.Ellipse(*cut.place(m), 2 * m.radius).array() for m in own if m.radius]
        if paths:
            yield styled(hv.Path(paths, axes, group=group), color=colour, apply_ranges=False)
        if points := [(*cut.place(m), m.label) for m in own if m.kind != "outline"]:
            yield styled(hv.Points(points, axes, "label", group=group), line_color=colour, **look)
        if points and group == "Sources":
            text = {"text_font_size": "12px", "text_align": "left", "text_baseline": "bottom"}
            labels = hv.Labels([(x, y, f"  {label}") for x, y, label in points], axes, group=group)
            yield styled(labels, text_color=colour, **text)

"""The side-by-side view as an object for notebooks and Panel layouts."""

from html import escape
from typing import Any

import panel as pn
import xarray as xr

from conebin.grids.regrid import on_whole_grid
from conebin.views.comparison.comparison import Comparison
from conebin.views.page import page_html
from conebin.views.still import still_picture


class ComparisonView(pn.viewable.Viewer):
    """A Panel component that a notebook shows as the offline page, in a frame.

    The frame carries its own scripts, so it needs no extension, no network and no kernel.
    A notebook that is not trusted shows the figure for print instead.
    """

    def __init__(self, images: xr.Dataset) -> None:
        super().__init__()
        self._images = images

    def __panel__(self) -> pn.pane.Bokeh:
        return pn.pane.Bokeh(Comparison(self._images).layout, sizing_mode="stretch_width")

    def __repr__(self) -> str:
        return f"<comparison of {', '.join(self._images['method'].values.tolist())}>"

    __str__ = __repr__

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, str]:
        from conebin.views.figures.images import draw_figure

        style = "width: 100%; height: 1200px; border: 0"
        page = escape(page_html(self._images))
        frame = f'<iframe title="Comparison" style="{style}" srcdoc="{page}"></iframe>'
        still = still_picture(draw_figure(self._images))
        return {"text/html": frame + still, "text/plain": repr(self)}


def compare(images: xr.Dataset) -> ComparisonView:
    """Show each method's image side by side, with profiles, convergence and sources below.

    Angles are in degrees, lengths in mm, and intensity in photons/cm² per pixel, or in counts for
    a response without an effective area. The maps zoom together, and a click moves the profiles.
    The result displays itself in a notebook, fits in any Panel layout, and opens in a browser
    with `.show()`.

    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(0, 0), events=500, seed=1)
    >>> cb.compare(cb.reconstruct(events, "cone"))
    <comparison of mle, map, back-projection>
    """
    return ComparisonView(on_whole_grid(images))

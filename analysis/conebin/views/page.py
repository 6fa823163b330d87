"""The comparison as one HTML file that needs no server and no network."""

import xarray as xr
from bokeh.embed import file_html
from bokeh.resources import Resources

from conebin.schema import require_kind
from conebin.views.comparison.comparison import Comparison
from conebin.views.comparison.view import View
from conebin.views.style import asset


def page_html(images: xr.Dataset, heading: str = "", view: View | None = None) -> str:
    """The page's text, with the images and Bokeh's scripts inside it."""
    require_kind(images, "images")
    # Given these, file_html would add links to the scripts of any Panel model that is imported.
    scripts = Resources(mode="inline", components=["bokeh", "bokeh-widgets"], log_level="warn")
    return file_html(
        Comparison(images.compute(), view=view).layout,
        resources=None,
        title=f"{heading} · conebin" if heading else "conebin",
        template=asset("page.html"),
        template_variables={"heading": heading, "scripts": scripts.js_raw},
    )

"""Images as an interactive page that works offline."""

from pathlib import Path

import xarray as xr

from conebin.imaging.regrid import on_whole_grid
from conebin.views.page import page_html


def write_html(images: xr.Dataset, path: Path) -> None:
    path.write_text(page_html(on_whole_grid(images), path.stem), encoding="utf-8")

"""The files that a visitor can download: every format of `save`, and the commands."""

import shutil
import tempfile
import threading
from pathlib import Path

import xarray as xr

from conebin.formats.save import save
from conebin.formats.writers import STORE, suffixes
from conebin.serving import limits
from conebin.serving.analysis import Snapshot
from conebin.serving.commands import figure_command, figure_options
from conebin.support.errors import InputError
from conebin.views.comparison.view import View
from conebin.views.page import page_html

SCRIPT = "reproduce.sh"
_PICTURES, _PAGE, _ZIP = (".pdf", ".svg", ".png"), ".html", ".zip"

# Neither matplotlib nor HDF5 may write on two threads at once.
_one_export = threading.Lock()


def _names(content: str) -> list[str]:
    chosen = (suffix for suffix in suffixes(content) if suffix not in (*_PICTURES, _PAGE))
    return [content + suffix + _ZIP * (suffix == STORE) for suffix in chosen]


NAMES = {
    "figure": [f"figure{suffix}" for suffix in (*_PICTURES, _PAGE)],
    **{content: _names(content) for content in ("images", "sources", "events")},
}


def script(snapshot: Snapshot, view: View) -> str:
    """The commands that remake the images, and then the figure of this view."""
    figure = figure_command(snapshot.store, *figure_options(snapshot.images, view))
    return "\n".join([*snapshot.commands, figure]) + "\n"


def file_content(snapshot: Snapshot, view: View, name: str) -> bytes:
    """`name` is SCRIPT or one of NAMES."""
    if name == SCRIPT:
        # Only in the file: pasted into a terminal, set -e would close it at the first error.
        return f"#!/bin/sh\nset -e\n{script(snapshot, view)}".encode()
    if name.endswith(_PAGE):
        return page_html(snapshot.images, snapshot.title, view).encode()
    with _one_export, tempfile.TemporaryDirectory(prefix="conebin-download-") as folder:
        path = Path(folder, name.removesuffix(_ZIP))
        if name in NAMES["figure"]:
            _write_figure(snapshot.images, view, path)
        else:
            dataset = _events(snapshot) if name in NAMES["events"] else snapshot.images
            save(_without_folders(dataset), path, sources=name in NAMES["sources"])
        if path.is_dir():
            shutil.make_archive(str(path), "zip", folder, path.name)
        return Path(folder, name).read_bytes()


def _write_figure(images: xr.Dataset, view: View, path: Path) -> None:
    # matplotlib is a slow import, which the first page should not wait for.
    from conebin.views.figures.files import write_figure
    from conebin.views.figures.images import draw_figure

    zoom, options = figure_options(images, view)
    write_figure(draw_figure(images.sel(zoom), **options), path)


def _events(snapshot: Snapshot) -> xr.Dataset:
    if snapshot.used is None:
        raise InputError("These images were saved without their events.")
    if (count := snapshot.used.sizes["event"]) > limits.MAX_DOWNLOAD_EVENTS:
        raise InputError(
            f"These are {count:,} events, and a download holds up to "
            f"{limits.MAX_DOWNLOAD_EVENTS:,}. Use fewer, or run conebin convert."
        )
    return snapshot.used


def _without_folders(dataset: xr.Dataset) -> xr.Dataset:
    """Where the inputs lie on the server is not for visitors to know."""
    return dataset.assign_attrs(
        inputs=[Path(each).name for each in dataset.attrs.get("inputs", [])]
    )

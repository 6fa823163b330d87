"""The files that a visitor can download: every format of `save`, and the commands."""

import shutil
import tempfile
import threading
from pathlib import Path

import xarray as xr

from conebin.formats.save import save
from conebin.formats.writers import OGIP, STORE, suffixes
from conebin.grids.domain import grid_of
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
    return [content + suffix + _ZIP * (suffix in (STORE, OGIP)) for suffix in chosen]


NAMES = {
    "figure": [f"figure{suffix}" for suffix in (*_PICTURES, _PAGE)],
    **{content: _names(content) for content in ("images", "sources", "events")},
}
VOLUME, PROBABILITY = "volume.nii.gz", "sky.multiorder.fits"
"""Further files of the images, which only some have."""
MEASUREMENTS = [*_names("measurement"), f"measurement{_PAGE}", "measurement.pdf"]


def is_available(snapshot: Snapshot, name: str) -> bool:
    images = snapshot.images
    if name == VOLUME:
        return grid_of(images).flat.sliced
    if name == PROBABILITY:
        return images.attrs.get("frame") in ("icrs", "galactic") and bool(
            images.sizes.get("source")
        )
    if name in MEASUREMENTS:
        return snapshot.measurement is not None
    if name in NAMES["sources"]:
        return "source_counts" in images
    return snapshot.used is not None or name not in NAMES["events"]


def script(snapshot: Snapshot, view: View) -> str:
    """The commands that remake the images, and then the figure of this view."""
    figure = figure_command(snapshot.store, *figure_options(snapshot.images, view))
    return "\n".join([*snapshot.commands, figure]) + "\n"


def file_content(snapshot: Snapshot, view: View, name: str) -> bytes:
    if name == SCRIPT:
        # Only in the file: pasted into a terminal, set -e would close it at the first error.
        return f"#!/bin/sh\nset -e\n{script(snapshot, view)}".encode()
    if name == f"figure{_PAGE}":
        return page_html(snapshot.images, snapshot.caption, view).encode()
    with _one_export, tempfile.TemporaryDirectory(prefix="conebin-download-") as folder:
        # What is written as a folder, or as several files, is sent as an archive.
        (content := Path(folder, "content")).mkdir()
        path = content / name.removesuffix(_ZIP)
        if name in NAMES["figure"]:
            _write_figure(snapshot.images, view, path)
        else:
            save(_without_folders(_dataset(snapshot, name)), path, sources=name in NAMES["sources"])
        if name.endswith(_ZIP):
            path = Path(shutil.make_archive(str(content), "zip", content))
        return path.read_bytes()


def _write_figure(images: xr.Dataset, view: View, path: Path) -> None:
    # matplotlib is a slow import, which the first page should not wait for.
    from conebin.views.figures.files import write_figure
    from conebin.views.figures.images import draw_figure

    zoom, options = figure_options(images, view)
    write_figure(draw_figure(images.sel(zoom), **options), path)


def _dataset(snapshot: Snapshot, name: str) -> xr.Dataset:
    if name in MEASUREMENTS and snapshot.measurement is not None:
        return snapshot.measurement
    return _events(snapshot) if name in NAMES["events"] else snapshot.images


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

"""The formats that can be written: what each holds, and which function writes it."""

import importlib
import os
from collections.abc import Callable
from pathlib import Path

from conebin.support.errors import InputError
from conebin.support.typed import PathOrUrl

Writer = Callable[..., None]
"""Takes a dataset and its path, and then the paths of any files that go with that one."""

STORE, OGIP = ".zarr", ".pha"

_CSV, _PARQUET = "formats.write_tables:write_csv", "formats.write_tables:write_parquet"
_NETCDF = "formats.netcdf:write_netcdf"
_TABLES = {".csv": _CSV, ".csv.gz": _CSV, ".parquet": _PARQUET}
_PROBABILITY = ".multiorder.fits"
"""It holds one source's position, so it is no ending for the images themselves."""
_OF_VOLUMES = (".nii", ".nii.gz")
_FIGURES = dict.fromkeys((".png", ".pdf", ".svg"), "views.figures.images:write_image_figure")

# For each content, module:function by suffix. Only the module that is needed is imported.
_WRITERS = {
    "events": {
        **dict.fromkeys((".tra", ".tra.gz"), "formats.megalib.write_tra:write_tra"),
        **_TABLES,
        ".fits": "formats.fits.write:write_table",
        ".nc": _NETCDF,
    },
    "response": {".nc": _NETCDF},
    "images": {
        _PROBABILITY: "formats.fits.probability:write_probability",
        ".fits": "formats.fits.write:write_images",
        ".nc": _NETCDF,
        **_TABLES,
        **_FIGURES,
        **dict.fromkeys(_OF_VOLUMES, "formats.nifti:write_nifti"),
        ".html": "views.page:write_html",
    },
    "measurement": {
        ".nc": _NETCDF,
        **_TABLES,
        OGIP: "formats.ogip:write_ogip",
        **dict.fromkeys(_FIGURES, "views.measurement.figure:write_measurement_figure"),
        ".html": "views.measurement.page:write_html",
    },
    "sources": {**_TABLES, ".fits": "formats.fits.write:write_table"},
}


def suffixes(content: str, *, volume: bool = False) -> list[str]:
    """The endings under which a kind of dataset, or sources, can be saved."""
    usable = [each for each in _WRITERS[content] if volume or each not in _OF_VOLUMES]
    usable = [each for each in usable if each != _PROBABILITY]
    return usable if content == "sources" else [STORE, *usable]


def check_format(path: PathOrUrl, content: str | None = None) -> str:
    """The suffix of `path` in lower case, if it is that of a format for `content`, or for any.

    A name without one is a store's.
    """
    name = os.fspath(path).lower().rstrip("/\\")
    contents = [content] if content else list(_WRITERS)
    usable = dict.fromkeys(suffix for each in contents for suffix in suffixes(each, volume=True))
    if STORE in usable and not Path(name).suffix:
        return STORE
    for suffix in (_PROBABILITY, *usable) if content == "images" else usable:
        if name.endswith(suffix):
            return suffix
    holders = [each for each, writers in _WRITERS.items() if name.endswith(tuple(writers))]
    holders = [each for each in _WRITERS if each != "sources"] if name.endswith(STORE) else holders
    cause = (
        f"this format holds {' or '.join(map(_in_words, holders))}, not {_in_words(content)}"
        if holders
        else "the name's ending chooses the format, and conebin writes no such format"
    )
    raise InputError(f"{path}: {cause}. End the name in one of {' '.join(usable)}")


def writer(content: str, suffix: str) -> Writer:
    module, function = _WRITERS[content][suffix].split(":")
    return getattr(importlib.import_module(f"conebin.{module}"), function)


def _in_words(content: str | None) -> str:
    return f"a {content}" if content in ("response", "measurement") else str(content)

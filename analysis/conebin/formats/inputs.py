"""What the user asked to read, as a list of paths, URLs and tables."""

import glob
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from conebin.formats.confinement import current_confinement
from conebin.storage.location import is_url
from conebin.support.errors import InputError
from conebin.support.typed import in_home

Source = str | os.PathLike[str] | pd.DataFrame | xr.Dataset


def list_sources(source: Any) -> list[Any]:
    single = isinstance(source, str | os.PathLike | pd.DataFrame | xr.Dataset)
    sources: list[Any] = []
    for item in [source] if single or not isinstance(source, list | tuple | Iterator) else source:
        if isinstance(item, pd.DataFrame | xr.Dataset) or is_url(item):
            sources.append(item)
        elif isinstance(item, str | os.PathLike):
            sources += _matches(in_home(item))
        else:
            raise InputError(
                f"Cannot read events from {type(item).__name__} objects. "
                "Give a path, a pandas DataFrame, or a list of them."
            )
    if not sources:
        raise InputError("No event files were given.")
    seen = set()
    for path in (item for item in sources if isinstance(item, Path)):
        if path.resolve() in seen:
            raise InputError(f"{source_name(path)} is given twice, which would double its events.")
        seen.add(path.resolve())
    return sources


def _matches(path: Path) -> list[Path]:
    """Expand wildcards, as neither Python nor the shells of Windows do."""
    if "*" not in str(path) or current_confinement().folder or path.exists():
        return [path]
    return sorted(map(Path, glob.glob(str(path)))) or [path]  # noqa: PTH207


def source_name(item: Any) -> str:
    if isinstance(item, Path):
        return current_confinement().display(item)
    return item if isinstance(item, str) else f"the {type(item).__name__}"

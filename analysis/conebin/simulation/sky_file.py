"""Sky images from files."""

from pathlib import Path

import numpy as np
import xarray as xr

from conebin.simulation.sky import MAX_IMAGE_PIXELS, Sky, sky_image
from conebin.storage.store import is_store, load_store
from conebin.support.arrays import Matrix
from conebin.support.errors import InputError
from conebin.support.schema import require_kind
from conebin.support.text_encoding import decode_file

MAX_FILE_BYTES = 100_000_000
_WIDTH = 60.0  # degrees
_REMEDY = "Give a PNG, JPEG or TIFF picture, a .npy array, a table of numbers, or an images store."


def read_sky_image(
    path: Path,
    *,
    field: tuple[float, ...] | None,
    centre: tuple[float, float] | None,
    line: str | None = None,
) -> Sky:
    """The first image of a store, or a picture or table as it is seen: α to the right and δ up.

    With one width in `field`, a picture keeps its proportions.
    """
    try:
        image = _from_store(path) if is_store(path) else _rows(path)[::-1].T
        if field is None and isinstance(image, xr.DataArray):
            return sky_image(image, centre=centre, line=line)
        width, *height = field or [_WIDTH]
        columns, rows = image.shape
        size = width, height[0] if height else width * rows / columns
        return sky_image(image, field=size, centre=centre, line=line)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_store(path: Path) -> xr.DataArray:
    images = load_store(path)
    require_kind(images, "images")
    if "alpha" not in images.dims:
        raise InputError(f"it holds a volume. {_REMEDY}")
    intensity = images["intensity"]
    return intensity.isel(dict.fromkeys(intensity.dims[:-2], 0))


def _rows(path: Path) -> Matrix:
    if not 0 < path.stat().st_size <= MAX_FILE_BYTES:
        raise InputError(f"it is empty, or far too large for a sky. {_REMEDY}")
    suffix = path.suffix.lower()
    try:
        if suffix == ".npy":
            rows = np.load(path, mmap_mode="r", allow_pickle=False)
        else:
            rows = _table(path) if suffix in (".csv", ".tsv", ".txt", ".dat") else _picture(path)
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"it cannot be read as an image ({error}). {_REMEDY}") from None
    if rows.ndim != 2 or not rows.size:
        raise InputError(f"it holds an array of shape {rows.shape}. Give a 2-D image.")
    return rows


def _table(path: Path) -> Matrix:
    text = decode_file(path.read_bytes())
    lines = [line.strip(",; \t") for line in text.splitlines() if not line.startswith("#")]
    # Where semicolons or tabs part the numbers, a comma is a decimal point.
    comma = "." if any(";" in line or "\t" in line for line in lines) else " "
    rows = [line.replace(",", comma).replace(";", " ").split() for line in lines if line]
    if len(set(map(len, rows))) > 1:
        raise ValueError("its rows differ in length")
    return np.array(rows, dtype=float)


def _picture(path: Path) -> Matrix:
    from PIL import Image

    try:
        picture = Image.open(path)
    except Image.DecompressionBombError as error:
        raise ValueError(str(error)) from None
    with picture:
        if picture.width * picture.height > MAX_IMAGE_PIXELS:
            raise ValueError(f"it has more than {MAX_IMAGE_PIXELS:,} pixels; scale it down")
        if not picture.has_transparency_data:
            return np.asarray(picture.convert("F"))
        brightness, opacity = picture.convert("RGBA").convert("LA").split()
        return np.asarray(brightness, float) * np.asarray(opacity)

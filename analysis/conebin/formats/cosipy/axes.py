"""What cosipy's responses and binned data share: an HDF5 group with labelled axes."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from conebin.formats.confinement import current_confinement
from conebin.formats.hdf5.damage import has_endless_heap, is_safe_to_open
from conebin.formats.reading import Reading
from conebin.support.arrays import Vector
from conebin.support.errors import InputError

_UNITS = {"Ei": "keV", "Em": "keV", "Phi": "deg", "Time": "s"}
_DIRECTIONS = ("NuLambda", "PsiChi")


class Axis(NamedTuple):
    edges: Vector
    """In keV, degrees or s."""
    order: str = ""
    """Of HEALPix pixels: "ring" or "nested"."""
    frame: str = ""

    @property
    def bins(self) -> int:
        return len(self.edges) - 1


def has_group(path: Path, group: str) -> bool:
    """Whether it is an HDF5 file with this group at its root. Most others are never opened."""
    if not (current_confinement().allows(path) and path.is_file()):
        return False
    with path.open("rb") as file:
        start = file.read(1 << 14)
    if not start.startswith(b"\x89HDF") or group.encode() not in start:
        return False
    with opened(path) as (file, _):
        return any(f"{group}/{axes}" in file for axes in ("axes", "AXES"))


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, Reading]]:
    import h5py

    reading = Reading(current_confinement().display(path))
    reading.admit(path)
    with reading.library("HDF5", path):
        if _hangs(path.resolve(), path.stat().st_mtime_ns, bool(current_confinement().folder)):
            raise OSError("its structure is broken")
        with h5py.File(path, "r", locking=False) as file:
            yield file, reading


@lru_cache(maxsize=16)
def _hangs(path: Path, modified: int, is_served: bool) -> bool:
    """Kept, since it reads the whole file."""
    return has_endless_heap(path) or (is_served and not is_safe_to_open(path))


def own_array(item: Any, name: str) -> Any:
    if item.is_virtual or item.external or item.file != item.parent.file:
        raise InputError(f"{name}: {item.name} lies in other files. Save it as one file.")
    return item


def read_axes(
    group: Any, name: str, needed: Collection[str], optional: Collection[str]
) -> dict[str, Axis]:
    """By label, in the order of the array's dimensions."""
    items = [own_array(group[str(number)], name) for number in range(len(group))]
    labels = [_text(each, "label") or "one without a label" for each in items]
    if sorted(each for each in labels if each not in optional) != sorted(needed):
        raise InputError(
            f"{name}: a layout with the axes {', '.join(labels)} is not supported. It must have "
            f"{', '.join(needed)}, and may have {', '.join(optional)}."
        )
    return {label: _axis(each, label, name) for label, each in zip(labels, items, strict=True)}


def _axis(item: Any, label: str, name: str) -> Axis:
    edges = np.asarray(item, float)
    if label in _DIRECTIONS:
        nside = int(item.attrs.get("nside", 0))
        if nside.bit_count() != 1 or not np.array_equal(edges, np.arange(12 * nside**2 + 1)):
            raise InputError(
                f"{name}: {label} is not supported, as it is not every pixel of a HEALPix sphere "
                "whose nside is a power of 2."
            )
        order = "nested" if _text(item, "scheme").lower().startswith("nest") else "ring"
        return Axis(edges, order, _text(item, "coordsys").replace("spacecraftframe", "camera"))
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError(f"{name}: the edges of {label} do not rise. The file may be damaged.")
    if label in _UNITS and (unit := _text(item, "unit")) not in ("", _UNITS[label]):
        from astropy.units import Unit

        edges = edges * Unit(unit).to(_UNITS[label])
    return Axis(edges)


def _text(item: Any, key: str) -> str:
    value = item.attrs.get(key, "")
    return value.decode() if isinstance(value, bytes) else str(value)

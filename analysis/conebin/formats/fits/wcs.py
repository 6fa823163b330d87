"""The FITS world coordinate system of a grid, after Calabretta and Greisen (2002).

An image grid is a plate carrée about its own centre. That is what FITS means by CAR with the
centre as its reference point, so the description is exact and no pixel is resampled.
"""

from typing import Any

from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume

Keywords = dict[str, Any]

# FITS leaves the names xyLN and xyLT to spherical frames that it does not define.
_AXIS_TYPES = {
    "icrs": ("RA---CAR", "DEC--CAR"),
    "galactic": ("GLON-CAR", "GLAT-CAR"),
    "camera": ("CMLN-CAR", "CMLT-CAR"),
    "horizon": ("HZLN-CAR", "HZLT-CAR"),
}
# On a pole itself, FITS has another rule for which way is up. This is 0.04″ short of it.
_MAX_LATITUDE = 90 - 1e-5


def runs_leftward(grid: ImageGrid | Volume) -> bool:
    """Whether the first axis is stored backward, so that viewers draw east to the left."""
    return grid.frame != "camera"


def grid_keywords(grid: ImageGrid | Volume) -> Keywords:
    """For an array whose first FITS axis is α or x, reversed if it `runs_leftward`."""
    if isinstance(grid, Volume):
        return _volume_keywords(grid)
    width, height = grid.pixel_size
    middle = [(count + 1) / 2 for count in grid.shape]
    return sphere_keywords(grid, middle, [-width if runs_leftward(grid) else width, height])


def sphere_keywords(grid: ImageGrid, middle: list[float], steps: list[float]) -> Keywords:
    """For pixels of `steps` degrees, with the grid's centre at the pixel `middle` (from 1)."""
    longitude, latitude = grid.centre[0], max(-_MAX_LATITUDE, min(grid.centre[1], _MAX_LATITUDE))
    if grid.frame != "camera":
        longitude %= 360
    keywords = _axes(
        CTYPE=_AXIS_TYPES[grid.frame],
        CUNIT=("deg", "deg"),
        CRPIX=middle,
        CRVAL=(longitude, latitude),
        CDELT=steps,
    )
    keywords |= {"LONPOLE": 0.0 if latitude >= 0 else 180.0, "LATPOLE": 90 - abs(latitude)}
    return keywords | ({"RADESYS": "ICRS"} if grid.frame == "icrs" else {})


def _volume_keywords(volume: Volume) -> Keywords:
    return _axes(
        CTYPE=("X", "Y", "Z"),
        CUNIT=("mm", "mm", "mm"),
        CRPIX=(1.0, 1.0, 1.0),
        CRVAL=[float(centres[0]) for centres in volume.centres],
        CDELT=[side or 1.0 for side in volume.pixel_size],  # FITS forbids a step of zero.
    )


def _axes(**values: Any) -> Keywords:
    per_axis = list(zip(*values.values(), strict=True))
    return {"WCSAXES": len(per_axis)} | {
        f"{key}{number}": value
        for number, axis in enumerate(per_axis, 1)
        for key, value in zip(values, axis, strict=True)
    }

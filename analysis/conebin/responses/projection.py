"""What every kind of response hands to the estimators and to inference."""

from dataclasses import dataclass

import xarray as xr

from conebin.estimation.problem import Problem
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume
from conebin.support.arrays import Matrix, Vector


@dataclass(frozen=True, kw_only=True)
class Model:
    """Some events and the operator that predicts them. Each kind of response has a subclass.

    The problem's columns are the grid's pixels, once for each line, and then the backgrounds.
    """

    problem: Problem
    grid: ImageGrid | Volume
    events: xr.Dataset
    """The events that the problem counts; their attrs say how many were dropped, and why."""
    response_method: str
    """How the response was made, such as 'monte-carlo' or 'cone'."""
    arm_fwhm: float
    """Degrees."""
    sensitivity: Vector | None = None
    """Each sky column's effective area in cm². Without it, images are in counts."""
    lines: tuple[float, ...] = ()
    """The lines imaged, in keV. Empty for a continuum."""
    windows: tuple[tuple[float, float], ...] = ()
    """With a camera's response, each line's range of E₁ + E₂ in keV."""
    backgrounds: tuple[str, ...] = ()
    """The name of each background column."""
    seconds: float = 0.0
    """The time that preparing the operator took."""

    @property
    def sky_shape(self) -> tuple[int, ...]:
        """The sky columns as an array, with a first axis of lines only if there are several."""
        return ((len(self.lines),) if len(self.lines) > 1 else ()) + self.grid.shape

    @property
    def planes(self) -> int:
        """How many images the sky columns hold: one for each line."""
        return max(1, len(self.lines))

    @property
    def sky_columns(self) -> int:
        return self.grid.pixels * self.planes

    def columns_at(self, points: Matrix) -> Matrix:
        """The columns, (points, bins), of point sources at unit vectors or at positions in mm.

        Only a response with a closed form has them. Others are interpolated between pixels.
        """
        raise NotImplementedError

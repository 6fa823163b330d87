"""A point's column from a calibration whose pixels share their events, and its noise.

Every pixel near a point holds the same cones, shifted. Averaging them removes no noise, and no two
sets of them are independent. So the fit takes its weights from a smooth model of the cones, and
only its expected counts from the cube. A poor model makes the errors larger, but not wrong.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from conebin.grids.directions import to_vector
from conebin.physics.compton import klein_nishina
from conebin.physics.gaussian import FWHM_PER_SIGMA
from conebin.responses.components import Halves, Place
from conebin.responses.cube.binned import CubeProjection
from conebin.responses.cube.calibration.interpolation import find_neighbours
from conebin.responses.cube.calibration.pooling import Reach, pooled, reach_of, widest_pooling
from conebin.responses.cube.outside import fitted_rates, scattered_pixels
from conebin.responses.cube.points import CubePointResponse
from conebin.support.arrays import Index, Matrix, Vector

_MODEL_COUNTS = 10.0
"""The search trusts the model like this many of the calibration's events in a bin."""
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]])


def calibrated_points(projection: CubeProjection, response: xr.Dataset) -> CubePointResponse:
    """From the record of its runs. In a plain histogram of a flood, pixels share nothing."""
    settings = response.attrs["settings"]
    reach = reach_of(projection.layout.binning.grid, widest_pooling(settings))
    sky = [record for run in settings["runs"] for record in run["sky"]]
    places = {(each["alpha"], each["delta"]) for each in sky if each["shape"] == "point"}
    if not (places or any(reach)):
        return CubePointResponse(projection, response)
    runs = to_vector(*np.reshape(sorted(places), (-1, 2)).T)
    return SharedPointResponse(projection, response, reach, runs)


class SharedPointResponse(CubePointResponse):
    """Its pixels take a flood's events from within `reach`, and those of the `runs` round them."""

    def __init__(
        self, projection: CubeProjection, response: xr.Dataset, reach: Reach, runs: Matrix
    ) -> None:
        super().__init__(projection, response)
        self._reach, self._errors = reach, np.sqrt(self.pixel_noise)
        self._in_reach = np.maximum(pooled(self.grid, self.covered.astype(float), reach), 1)
        self._run_shares = np.zeros((self.grid.pixels, len(runs)))
        if len(runs):
            near = find_neighbours(self.grid, runs)
            shares = near.shares / (np.linalg.norm(near.shares, axis=1, keepdims=True) + 1e-30)
            np.add.at(self._run_shares, (np.arange(self.grid.pixels)[:, None], near.runs), shares)
        space = self.layout.binning.space
        self._edges = {dim: space.coords()[f"{dim}_edge"].values for dim in space.dims}

    def shared_noise(self, drawn: Matrix) -> Vector:
        """Two pixels are correlated by the events that both hold.

        The record does not say how much a flood and runs each gave, so the worse case counts.
        """
        errors = drawn * self._errors
        flood = pooled(self.grid, errors / np.sqrt(self._in_reach), self._reach) * self.covered
        runs = errors @ self._run_shares
        return np.maximum(flood @ flood.sum(axis=0), runs @ runs.sum(axis=0))

    def halves(self, place: Place, *, curved: bool) -> Halves:
        both = self._counted_and_model(place, curved)[:, None]
        return Halves(*np.broadcast_to(both, (2, 2, *both.shape[2:])))

    def _positive(self, place: Place, curved: bool) -> Matrix:
        counted, model = self._counted_and_model(place, curved)
        trust = model[0] / (model[0] + _MODEL_COUNTS * self.noise(place))
        return trust * counted * (counted[0] > 0) + (1.001 - trust) * model

    def _sharp_and_soft(self, pixels: Index) -> Matrix:
        return np.array([self.reader.dense(pixels), self._model(self.points[pixels])], np.float32)

    def _counted_and_model(self, place: Place, curved: bool) -> Matrix:
        moves, rows = _STENCIL * self.sigma / 4, 6 if curved else 3
        x, y = moves.T
        derivatives = np.linalg.inv(np.column_stack([x**0, x, y, x * x / 2, x * y, y * y / 2]))
        model = derivatives[:rows] @ self._model(self.grid.shifted(place.position, moves))
        counted = self._combine(place, self.neighbourhood(place).sharp[:rows])
        return np.array([counted, model], np.float32)

    def _model(self, positions: Matrix) -> Matrix:
        """Columns in all bins."""
        columns = (self._cones(positions) * self._rates).reshape(len(positions), -1)
        return columns / columns.sum(axis=1, keepdims=True)

    @cached_property
    def _rates(self) -> Matrix:
        """From all over the field, so that they hold little of any one place's noise."""
        pixels, edges = scattered_pixels(self), self._edges["cos_theta"]
        cones = self._cones(self.points[pixels]).sum(axis=0)
        columns = self.reader.dense(pixels).sum(axis=0, dtype=float).reshape(cones.shape)
        scattering = klein_nishina(self.layout.lines[0], (edges[1:] + edges[:-1]) / 2)
        # One more event on each axis and at each θ: a weight must not soar where chance left none.
        (noise,) = self.shared_noise(np.isin([range(self.grid.pixels)], pixels).astype(float))
        added = cones / cones.sum(axis=0) + cones / cones.sum(axis=1, keepdims=True)
        return fitted_rates(columns + added * noise / len(pixels), cones, scattering)

    def _cones(self, positions: Matrix) -> Matrix:
        """(positions, axes, θ): Student's t in the ARM, as wide as the ARM and the bin together."""
        w1, w2 = np.meshgrid(self._edges["w1"], self._edges["w2"], indexing="ij")
        axes = np.stack([w1, w2, np.ones_like(w1)]) / np.sqrt(w1**2 + w2**2 + 1)
        angles = np.arccos(np.clip(np.tensordot(positions, axes, 1), -1, 1), dtype=np.float32)
        corners = [angles[:, :-1, :-1], angles[:, :-1, 1:], angles[:, 1:, :-1], angles[:, 1:, 1:]]
        each_axis = np.reshape(corners, (4, len(positions), -1, 1))
        theta = np.arccos(self._edges["cos_theta"], dtype=np.float32)
        own = np.float32(np.radians(self.projection.arm_fwhm / FWHM_PER_SIGMA) ** 2)
        # What is even over a cell has a third of the variance of its corners.
        variance = own + each_axis.var(axis=0) / 3 + np.diff(theta) ** 2 / 12
        arm = (theta[1:] + theta[:-1]) / 2 - each_axis.mean(axis=0)
        return 1 / (np.sqrt(variance) * (1 + arm**2 / (4 * variance)) ** 2)

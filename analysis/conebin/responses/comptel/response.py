"""COMPTEL's cubes, projected onto any grid of the sky."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates

from conebin.estimation.operator import with_columns
from conebin.estimation.problem import Problem
from conebin.grids.directions import frame_rotation, to_angles
from conebin.grids.domain import Domain
from conebin.grids.grid import Grid
from conebin.grids.sky import ImageGrid
from conebin.responses.components import Component, Place
from conebin.responses.comptel.background import Background
from conebin.responses.comptel.rings import RingOperator, ring_numbers
from conebin.responses.projection import Folding, Framing, Observation, Projection, Response, Worth
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError, one_of, warn
from conebin.support.limits import require_memory

_BACKGROUNDS = ("local", "flat")
_LEAST_EXPOSED = 0.1
"""Of the best exposure. In cells with less, a few counts would be the brightest flux."""
_CAVEAT = (
    "Errors leave out those of COMPTEL's calibration, which puts the Crab 0.4° from its true place."
)
_IF_FLAT = "A flat background misses the real one's shape, which can make false sources above 10σ."


@dataclass(frozen=True, kw_only=True, eq=False)
class ComptelProjection(Projection):
    """Its background is measured from the counts, so a point's column is what that leaves of it.

    Fitting such a column is the same as refitting the background for every flux and place.
    """

    sky: RingOperator
    axes: Matrix
    """In the grid's frame."""
    background: Background

    def columns_at(self, positions: Matrix) -> Matrix:
        rest, columns = self.backgrounds[0].column, []
        for position in positions:
            source = self._cube_at(position)
            source /= source.sum() or 1
            columns.append(
                (source - self.background.absorbed(source)).ravel()[self.sky.bins] + rest
            )
        return np.array(columns)

    def sensitivity_at(self, position: Vector) -> Vector:
        if not self.grid.holds(position):
            return np.zeros(1)
        return _exposure(self.observation, position[None]) * self._cube_at(position).sum()

    def folding(self, position: Vector, channels: Vector, worth: Worth | None = None) -> Folding:
        """The files give a band's response for E⁻² alone, so all its photons count alike."""
        return Folding(channels, self.sensitivity_at(position)[None])

    def squared_adjoint(self, weights: Vector) -> Vector:
        return self.sky.squared_adjoint(weights)

    def refitted(self, places: Sequence[Place], counts: Vector) -> Self:
        cubes = (self._cube_at(each.position) for each in places)
        sources = sum(n * each / (each.sum() or 1) for n, each in zip(counts, cubes, strict=True))
        shape = self.background.without(sources + np.zeros_like(self.sky.geometry))
        return replace(self, problem=_problem(self.sky, self.problem.counts, shape))

    def back_projection(self) -> Vector:
        """Of the counts above the background, which would hide all else."""
        background = self.problem.operator.columns(np.array([self.domain.size]))[:, 0]
        ratio = self.sky.adjoint(self.problem.counts / background) / self.problem.total
        return np.maximum(ratio - 1, 0) * self.problem.total / self.domain.size

    def _cube_at(self, position: Vector) -> Matrix:
        rings = ring_numbers(self.axes, position[None], self.events["angle"].values)
        return replace(self.sky, rings=rings, scale=np.ones(1)).spread_out(np.ones(1))


@dataclass(frozen=True)
class ComptelResponse(Response):
    """Its numbers come with the counts."""

    backgrounds: Sequence[str] = ()

    def project(self, observation: Observation, framing: Framing) -> ComptelProjection:
        started, cubes, frame = time.perf_counter(), observation.events, observation.frame
        if framing.volume or frame not in ("icrs", "galactic"):
            raise InputError("COMPTEL's counts lie on the sky. Leave out --frame and --volume.")
        if not cubes.attrs["tof_corrected"]:
            warn(
                f"{cubes.inputs[0]} does not say how many photons its cut on the time of flight "
                "loses, so fluxes are 10% to 30% low. Give tof_correction in its observation."
            )
        layers, kind = cubes.sizes["theta"], self._kind(cubes)
        axes = cubes["axis"].values.reshape(-1, 3) @ frame_rotation("galactic", frame).T
        geometry = (cubes["geometry"] * cubes["solid_angle"]).values.reshape(layers, -1)
        plain = np.reshape(np.asarray(cubes.get("background_model", geometry)), geometry.shape)
        counts = cubes["counts"].values.reshape(layers, -1) * (plain > 0)
        background = Background(cubes, counts, plain, local=kind == "local")
        grid = _grid(framing, geometry.sum(axis=0) @ axes, frame)

        angles, spread = cubes["angle"].values, np.pad(cubes["spread"].values, ((0, 0), (0, 2)))
        rings = _shared_rings(axes.tobytes(), grid, tuple(angles))
        bins, exposure = np.flatnonzero(counts), _exposure(observation, grid.points())
        sky = RingOperator(rings, spread, geometry * (background.shape > 0), bins, exposure)
        sensitivity = sky.gathered(np.ones_like(geometry))
        if not sensitivity.any():
            raise InputError("COMPTEL saw nothing of this field. Move it with --centre.")
        sensitivity[sensitivity < _LEAST_EXPOSED * sensitivity.max()] = 0
        sky = replace(sky, scale=exposure / np.where(sensitivity > 0, sensitivity, np.inf))
        problem = _problem(sky, counts.ravel()[bins], background.shape)
        if lost := cubes.attrs["read"] - (used := round(problem.total)):
            cubes = cubes.assign_attrs(used=used, dropped={"outside the geometry": lost})
        return ComptelProjection(
            problem=problem,
            domain=Domain(grid),
            observation=replace(observation, events=cubes),
            name="comptel",
            arm_fwhm=_arm_fwhm(cubes),
            sensitivity=sensitivity,
            per_second=True,
            windows=tuple(cubes.attrs["bands"]),
            backgrounds=(Component(background.shape.ravel()[bins] / problem.total, kind),),
            background_adapts=True,
            seconds=time.perf_counter() - started,
            caveat=_CAVEAT if kind == "local" else f"{_CAVEAT} {_IF_FLAT}",
            wider="Move or widen it with --centre and --field.",
            sky=sky,
            axes=axes,
            background=background,
        )

    def _kind(self, cubes: xr.Dataset) -> str:
        if len(self.backgrounds) > 1:
            raise InputError(f"COMPTEL's counts take one background: {' or '.join(_BACKGROUNDS)}.")
        usual = "flat" if "background_model" in cubes else "local"
        return one_of((*self.backgrounds, usual)[0], _BACKGROUNDS, "COMPTEL background")


def _problem(sky: RingOperator, counts: Vector, background: Matrix) -> Problem:
    column = background.ravel()[sky.bins, None] / background.sum()
    return Problem(with_columns(sky, column), counts, background=1)


def _grid(framing: Framing, pointing: Vector, frame: str) -> Grid:
    """By default round the middle of what the telescope saw."""
    longitude, latitude = (round(float(angle)) for angle in to_angles(pointing))
    usual = ImageGrid()
    size = framing.size or usual.size
    centre = framing.centre or ((0, 0) if size == (360, 180) else (longitude % 360, latitude))
    across, up = (math.ceil(width / usual.cell_width - 1e-9) for width in size)
    return framing.grid or ImageGrid((across, up), size, centre, frame)


@lru_cache(maxsize=1)
def _shared_rings(axes: bytes, grid: Grid, angles: tuple[float, ...]) -> Matrix:
    """The bands of one pointing have the same."""
    vectors = np.frombuffer(axes).reshape(-1, 3)
    what = f"a response of {len(vectors):,} axes × {grid.pixels:,} pixels"
    require_memory(12.0 * len(vectors) * grid.pixels, what, "Use a smaller --field.")
    return ring_numbers(vectors, grid.points(), np.array(angles))


def _exposure(observation: Observation, directions: Matrix) -> Vector:
    """cm² s."""
    exposure = observation.events["exposure"]
    angles = to_angles(directions @ frame_rotation(observation.frame, "galactic").T)[::-1]
    labels = [exposure[dim].values for dim in exposure.dims]
    up, across = ((a - own[0]) / (own[1] - own[0]) for a, own in zip(angles, labels, strict=True))
    up = np.clip(up, 0, len(exposure) - 1)
    return map_coordinates(exposure.values, [up, across], order=1, mode="grid-wrap")


def _arm_fwhm(cubes: xr.Dataset) -> float:
    """Of all layers together."""
    arms, angles = np.arange(-20, 20, 0.05), cubes["angle"].values
    chances = cubes["spread"].values * np.sin(np.radians(angles))
    pairs = zip(cubes["theta"].values, chances, strict=True)
    profile = np.sum([np.interp(theta - arms, angles, each, 0, 0) for theta, each in pairs], axis=0)
    return float(np.ptp(arms[profile >= profile.max() / 2]))

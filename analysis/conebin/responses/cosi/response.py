"""COSI's events or binned counts, projected through its response onto any grid of the sky."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.sparse import diags_array

from conebin.estimation.problem import Problem
from conebin.events.poses import rotations_to
from conebin.events.table import blocks, cone_axes, cone_cosines, event_weights, keep
from conebin.grids.directions import frame_rotation
from conebin.grids.domain import Domain
from conebin.grids.grid import Grid
from conebin.grids.sky import ImageGrid
from conebin.physics.lines import Lines
from conebin.responses.components import Component, Place
from conebin.responses.cosi.band import Band, edges_at, in_order, listed
from conebin.responses.cosi.columns import MOST_CELLS, DataBins, MixedOperator, Nodes, longest_held
from conebin.responses.cosi.orbit import Orbit
from conebin.responses.cosi.pixels import Pixels
from conebin.responses.lines import stated_lines
from conebin.responses.points import PointResponse
from conebin.responses.projection import (
    Energies,
    Examination,
    Folding,
    Framing,
    Observation,
    Projection,
    Response,
    SourceFinder,
    Window,
    Worth,
)
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError
from conebin.support.limits import require_memory
from conebin.support.typed import Span

logger = logging.getLogger(__name__)

USUAL_INDEX = 2.0
_DRIFT = 0.1
"""Of a pixel: interpolation draws a source toward a node. `validation.cosi` measures it."""
_WIDEST_CELL = 6.0
_SAME_ATTITUDE = 2.0
_MOST_ATTITUDES = {True: 200, False: 1000}
"""By whether the bins are fixed on the sky. A wrong attitude then moves no cone, but each costs."""
_GALACTIC_AXES = np.eye(3)[[1, 2, 0]]
"""From HEALPix's axes, whose z is the pole, to those of `to_vector`."""


class _BetweenNodes(PointResponse):
    projection: "CosiProjection"

    def drift(self, place: Place) -> float:
        return _DRIFT * self.projection.nodes.pixels.width


@dataclass(frozen=True, kw_only=True, eq=False)
class CosiProjection(Projection):
    band: Band
    thetas: slice
    """The response's bins of θ that the data cover."""
    nodes: Nodes
    sky: MixedOperator
    bins: DataBins
    counts: Matrix
    """In all the bins."""

    @cached_property
    def point_response(self) -> PointResponse:
        return _BetweenNodes(self)

    def columns_at(self, positions: Matrix) -> Matrix:
        return self.nodes.mixture(positions) @ self.nodes.shapes

    def sensitivity_at(self, position: Vector) -> Vector:
        seconds = (self.nodes.orbit.live_time or 1) * self.grid.holds(position)
        return seconds * self.nodes.area(position[None])

    def folding(
        self, position: Vector, channels: Vector, worth: Worth | None = None
    ) -> Folding | None:
        if self.band.line:
            return None
        dwell = (self.nodes.orbit.live_time or 1) * self.nodes.dwell(position)
        edges = self.band.response["true_energy_edge"].values
        return Folding(edges, self.band.true_areas(dwell, self.thetas)[None])

    def squared_adjoint(self, weights: Vector) -> Vector:
        return self.sky.squared_adjoint(weights)

    def examination(self, find: SourceFinder, *, suspect: bool) -> Examination:
        return Examination()

    def back_projection(self) -> Vector:
        """Each bin's counts, shared among the cells as an even sky would have given them."""
        even = self.grid.cell_sizes().ravel() * np.asarray(self.sensitivity)
        explained = self.sky.forward(even) > 0
        return even * self.sky.expectation(even, self.problem.counts * explained)[1]

    def flat_background(self, band: int) -> Component:
        return self.background(np.diff(self.bins.theta_edges) * np.ones(self.bins.shape))

    def shuffled_background(self, band: int) -> Component:
        return self.background(np.outer(self.counts.sum(axis=1), self.counts.sum(axis=0)))

    def measured_background(
        self, band: int, events: list[xr.Dataset], require: Callable[[float], None]
    ) -> Component:
        counts = np.sum([_binned(each, self.bins, self.grid.frame) for each in events], axis=0)
        require(counts.sum())
        # One count a bin is spread as the two margins are, so that few bins are left impossible.
        margins = np.outer(counts.sum(axis=1) + 1, counts.sum(axis=0) + 1)
        return self.background(counts + margins * (counts.size / margins.sum()))

    def background(self, shape: Matrix, name: str = "") -> Component:
        return Component(shape[self.counts > 0] / shape.sum(), name)


@dataclass(frozen=True, eq=False)
class CosiResponse(Response):
    """`index` is that of the power law which a band's flux and areas are for."""

    response: xr.Dataset
    index: float | None = None

    @property
    def usual_backgrounds(self) -> tuple[str, ...]:
        """A simulated response has empty bins, in which a count must still be possible."""
        return ("flat",)

    def energies(self, events: xr.Dataset, line: Lines | None, energy: Span | None) -> Energies:
        """A band between edges of the response's bins, and of the data's if they are binned."""
        edges, owners = in_order(self.response)["energy_edge"].values, self.response.inputs[0]
        own = events["energy_edge"].values if "energy_edge" in events else edges
        shared = self._shared_edges(events)
        lines = () if energy and line is None else stated_lines(events, line)
        if len(lines) > 1:
            raise InputError("Binned counts take one --line. List them once for each line.")
        if lines and not energy:
            energy = (
                max(shared[shared <= lines[0]], default=lines[0]),
                min(shared[shared > lines[0]], default=lines[0]),
            )
        low, high = energy or (None, None)
        band = np.array([low or own[0], high if high and high < math.inf else own[-1]], float)
        first, last = edges_at(band, shared) if len(shared) > 1 else (-1, -1)
        if not 0 <= first < last:
            owners += f" and {events.inputs[0]} share" if own is not edges else " has"
            raise InputError(
                f"The band from {band[0]:g} to {band[1]:g} keV does not match the response's bins. "
                + (
                    f"Give --energy two of the edges that {owners}: {listed(shared)} keV."
                    if len(shared) > 1
                    else f"{owners} no two edges. Bin the data at {listed(edges)} keV."
                )
            )
        window = float(shared[first]), float(shared[last])
        return Energies(lines, window, (window,))

    def bands(self, data: xr.Dataset, energy: Span | None) -> list[Window]:
        """The narrowest within `energy` that hold any of the data."""
        edges, (low, high) = self._shared_edges(data), self.energies(data, None, energy).windows[0]
        edges = edges[((low or 0) <= edges) & (edges <= (high or math.inf))]
        if data.attrs["kind"] == "counts":
            ends = data["energy_edge"].values
            energies, counts = (ends[1:] + ends[:-1]) / 2, data["counts"].values.sum(axis=(1, 2))
        else:
            energies, counts = (data["e1"] + data["e2"]).values, None
        totals = np.histogram(energies, edges, weights=counts)[0]
        return [band for band, total in zip(pairwise(edges.tolist()), totals, strict=True) if total]

    def _shared_edges(self, data: xr.Dataset) -> Vector:
        edges = in_order(self.response)["energy_edge"].values
        return (
            edges[edges_at(edges, data["energy_edge"].values) >= 0]
            if "energy_edge" in data
            else edges
        )

    def project(self, observation: Observation, framing: Framing) -> CosiProjection:
        started, frame, data = time.perf_counter(), observation.frame, observation.events
        if framing.volume:
            raise InputError("COSI's response is for distant sources. Leave out --volume.")
        response, (lines, window, _) = in_order(self.response), observation.energies
        index = USUAL_INDEX if self.index is None else self.index
        band = Band(response, window, lines[0] if lines else None, index)  # type: ignore[arg-type]
        sources = Pixels(response.sizes["source_pixel"])
        grid = _grid(framing, min(sources.width, _WIDEST_CELL), frame)

        on_sky = data.attrs.get("axis_frame") != "camera"
        orbit = Orbit.of(data, frame)
        orbit = orbit.grouped(min(sources.width / 2, _SAME_ATTITUDE), _MOST_ATTITUDES[on_sky])
        data, bins, counts, model = _counted(data, band, orbit, frame)
        rows = np.flatnonzero(counts)
        if not len(rows):
            raise InputError(f"No counts lie from {band.window[0]:g} to {band.window[1]:g} keV.")
        require_memory(5.0 * len(rows) * sources.count, "this response", "Use a coarser one.")
        nodes = Nodes.build(band, orbit, bins, rows, thetas := _thetas(bins, response, data))
        sensitivity = nodes.area(grid.points()) * (orbit.live_time or 1)
        if not sensitivity.any():
            raise InputError("COSI saw nothing of this field in this band. Move it with --centre.")
        in_view = diags_array((sensitivity > 0).astype(np.float32))
        sky = MixedOperator((in_view @ nodes.mixture(grid.points())).tocsr(), nodes.shapes)
        data = data.assign_attrs(live_time=orbit.live_time) if orbit.live_time else data
        spectrum = f"Fluxes are for a power law of index {index:g}. --photon-index changes that."
        projection = CosiProjection(
            problem=Problem(sky, counts.ravel()[rows]),
            domain=Domain(grid),
            observation=replace(observation, events=data),
            name="cosi",
            arm_fwhm=nodes.arm_fwhm,
            sensitivity=sensitivity,
            per_second=bool(orbit.live_time),
            windows=(band.window,),
            seconds=time.perf_counter() - started,
            caveat="Errors leave out the counting noise of the response itself.",
            notes=() if lines else (spectrum,),
            wider="That edge may be the Earth's limb. If not, widen it with --centre and --field.",
            band=band,
            thetas=slice(thetas[0], thetas[-1]),
            nodes=nodes,
            sky=sky,
            bins=bins,
            counts=counts,
        )
        models = [projection.background(each, "model") for each in model if each.any()]
        return projection.with_backgrounds(models)


def _counted(
    data: xr.Dataset, band: Band, orbit: Orbit, frame: str
) -> tuple[xr.Dataset, DataBins, Matrix, Matrix]:
    """The data with what is left out counted, their bins, and the counts and any model in those."""
    axes = Pixels(band.response.sizes["axis_pixel"])
    if data.attrs["kind"] == "counts":
        galactic = frame_rotation("galactic", frame if frame != "camera" else "galactic")
        rotation = None if data.attrs["axis_frame"] == "camera" else galactic @ _GALACTIC_AXES
        own = Pixels(data.sizes["axis_pixel"], data.attrs["axis_order"])
        bins = DataBins(own, data["theta_edge"].values, rotation)
        chosen = slice(*edges_at(np.array(band.window), data["energy_edge"].values))
        cubes = np.array([each.values[chosen].sum(axis=0).T for each in data.data_vars.values()])
        left_out = data.attrs["used"] - (used := round(cubes[0].sum()))
        data = data.assign_attrs(
            used=used, dropped=dict(+Counter({"energy out of range": left_out}))
        )
    else:
        edges = band.response["theta_edge"].values
        if edges[0] > 0 or edges[-1] < 180:
            cosines, (most, least) = cone_cosines(data), np.cos(np.radians(edges[[0, -1]]))
            data = keep(data, (least <= cosines) & (cosines <= most), "outside the response")
        bins = DataBins(axes, edges, longest_held(orbit))
        cubes = _binned(data, bins, frame)[None]
    nodes = band.response.sizes["source_pixel"]
    while bins.axes.nside > 1 and (
        bins.axes.count > axes.count or np.count_nonzero(cubes[0]) * nodes > MOST_CELLS
    ):
        coarser = Pixels(bins.axes.count // 4)
        merging = bins.axes.overlap(coarser, np.eye(3))
        cubes, bins = np.array([merging @ each for each in cubes]), replace(bins, axes=coarser)
        logger.info("The cones' axes are merged into pixels of %.2g°.", coarser.width)
    return data, bins, cubes[0], cubes[1:]


def _binned(events: xr.Dataset, bins: DataBins, frame: str) -> Matrix:
    counts = np.zeros(bins.shape)
    for block in blocks(events) if events.sizes["event"] else ():
        axes, rotations = cone_axes(block), rotations_to(frame, block)
        axes = axes if rotations is None else np.einsum("nij,nj->ni", rotations, axes)
        pixels = bins.axes.locate(axes if bins.rotation is None else axes @ bins.rotation)
        thetas = np.degrees(np.arccos(cone_cosines(block).clip(-1, 1)))
        edges = np.arange(bins.axes.count + 1), bins.theta_edges
        counts += np.histogram2d(pixels, thetas, edges, weights=event_weights(block))[0]
    return counts


def _thetas(bins: DataBins, response: xr.Dataset, data: xr.Dataset) -> Index:
    places = edges_at(bins.theta_edges, edges := response["theta_edge"].values)
    if (places < 0).any():
        raise InputError(
            f"{data.inputs[0]}: its Phi bins do not match those of {response.inputs[0]}, which has "
            f"no edge at {bins.theta_edges[places.argmin()]:g}°. Bin the data at {listed(edges)}°."
        )
    return places


def _grid(framing: Framing, width: float, frame: str) -> Grid:
    """By default the whole sky."""
    size = framing.size or ((60, 60) if framing.centre else (360, 180))
    width = min(width, max(size) / 30)
    across, up = (math.ceil(each / width) for each in size)
    return framing.grid or ImageGrid((across, up), size, framing.centre or (0, 0), frame)

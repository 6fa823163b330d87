"""Builds the tables of a camera's response at a line or in a band, from photons thrown all round.

A short run gives the events' origins (see `origins`), and the integral Z of each part of them over
all events. A long one gives each direction's effective area, shared out among those parts. Both
are kept for regions of the camera, since a near source sees each from a side of its own.
"""

import io
import logging
import sys
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.events.table import cone_cosines
from conebin.grids.directions import rotation_to, to_angles
from conebin.grids.trials import AnyDirection
from conebin.responses.camera.continuum import Band
from conebin.responses.camera.origins import Origins, fit_origins, has_many_hits
from conebin.responses.camera.rows import total_energies
from conebin.responses.cone.cones import Cones, cones_of, join
from conebin.responses.cone.kernels import Points, pair_sums
from conebin.responses.cube.recipe import digest
from conebin.storage.cache import cached_or_built
from conebin.storage.location import read_bytes, write_bytes
from conebin.storage.staging import staged_store
from conebin.storage.writing import write_dataset
from conebin.support.arrays import Index, Mask, Matrix, Vector
from conebin.support.errors import InputError
from conebin.support.parallel import run_tasks

logger = logging.getLogger(__name__)

METHOD = "monte-carlo events"
EVENTS = 10_000
"""The fewest effective events from each direction, which leave its area with 1% of noise."""
_BAND_EVENTS, _MOST_BAND_PHOTONS = 2_500, 100_000
"""A continuum has several bands, whose noise averages out. The highest, which few photons reach,
would take most of the time, for the fewest events."""

_VERSION = 1
_DIRECTIONS = AnyDirection((300,)).points()
_RADIUS = np.degrees(2 / np.sqrt(len(_DIRECTIONS)))
"""Of the cap round each direction. Together they have the sphere's area."""
_BLOCKS = np.array_split(np.arange(len(_DIRECTIONS)), 20)
_FIRST_PHOTONS, _MOST_FIRST_PHOTONS = 300, 100_000
_FITTED_EVENTS, _KEPT_EVENTS, _FEWEST_EVENTS = 150_000, 20_000, 2_000
_SPARE = 1.1
_MOST_AT_FIRST, _MOST_EFFORT = 2, 12
"""The most that a direction starts with, in usual photons, and then may take, in its first."""
_REGIONS_PER_HEAD, _MOST_REGIONS = 16, 96
_EM_STEPS = 20

Arrays = dict[str, np.ndarray]
Light = float | Band
"""A line in keV, or a band of a continuum."""


class _Thrown(NamedTuple):
    """Events, with the `angles` from their axes to the source, and its number."""

    cones: Cones
    is_long: Mask
    angles: Vector
    energies: Vector
    source: Index


def cached_tables(camera: Camera, light: Light) -> xr.Dataset:
    """Built once, and then kept in the user's cache."""
    recipe = (astuple(light), _BAND_EVENTS) if isinstance(light, Band) else (light, EVENTS)
    key = digest(METHOD, _VERSION, camera.fingerprint(), *recipe)

    def build(store: Path | None) -> xr.Dataset:
        if store is None:
            return build_tables(camera, light)
        with staged_store(store, overwrite=False, recipe=key) as staging:
            write_dataset(staging.store, tables := build_tables(camera, light, staging.scratch))
        return tables

    return cached_or_built(key, build).compute().assign_attrs(camera=camera.to_toml())


def build_tables(
    camera: Camera, light: Light, scratch: str | None = None, events: int = 0, seed: int = 0
) -> xr.Dataset:
    """An interrupted build resumes from what it left in `scratch`."""
    if isinstance(light, Band):
        line, window, about = 0.0, (light.low, light.high), {"photon_index": light.index}
        events, most = events or _BAND_EVENTS, _MOST_BAND_PHOTONS
    else:
        line, window, about = light, camera.energy_window(light), {}
        events, most = events or EVENTS, sys.maxsize
    logger.info("Building the response of %s at %s, for all directions.", camera.name, _kev(light))
    first, photons = _first_run(camera, light, min(_FITTED_EVENTS, 100 * events), seed)
    origins = fit_origins(line, *first[:4])
    centres = _regions(
        first.cones, min(_REGIONS_PER_HEAD * (len(camera.heads) or 1), _MOST_REGIONS)
    )
    norms = _norms(origins, first, centres)

    # A direction's own few events say little of its worth, so it shares its neighbours'.
    near = np.exp((_DIRECTIONS @ _DIRECTIONS.T - 1) / np.radians(2 * _RADIUS) ** 2)
    sums, squares = (np.bincount(first.source, first.cones.weights**k, len(near)) for k in (1, 2))
    worth = near @ (sums**2 / (squares + 1e-300)) / near.sum(axis=1) / photons
    needed = np.ceil(_SPARE * events / np.maximum(worth, worth.mean() / _MOST_AT_FIRST)).astype(int)
    effort = np.minimum([needed, _MOST_EFFORT * needed], most)
    tally = partial(_tally, camera, light, origins, centres, norms.sum(1), effort, events, seed)
    blocks = run_tasks(
        partial(_resumed, tally, scratch), range(len(_BLOCKS)), "Building the response"
    )
    areas, squares = (np.concatenate([b[name] for b in blocks], -1) for name in ("area", "squares"))

    random, shares = np.random.default_rng(seed), first.cones.weights / first.cones.weights.sum()
    kept = first.cones[random.choice(len(shares), _KEPT_EVENTS, p=shares)]
    dims = ("part", "region", "direction")
    tables = origins.to_dataset().assign(
        area=(dims, areas, {"units": "cm²"}),
        norm=(dims, norms, {"units": "1/sr"}),
        effective_events=("direction", areas.sum(axis=(0, 1)) ** 2 / (squares + 1e-300)),
        centre=(("region", "xyz"), centres, {"units": "mm"}),
        toward=(("direction", "xyz"), _DIRECTIONS),
        even_axis=(("even_event", "xyz"), kept.axes.astype(np.float32)),
        even_theta=("even_event", kept.theta.astype(np.float32), {"units": "rad"}),
    )
    return tables.assign_attrs(
        kind="response",
        method=METHOD,
        camera=camera.to_toml(),
        energy_window=[list(window)],
        arm_fwhm=float(origins.profile.fwhm),
        seeds=[seed],
        **about,
    )


def _kev(light: Light) -> str:
    return f"{light} keV" if isinstance(light, Band) else f"{light:g} keV"


def _first_run(camera: Camera, light: Light, events: int, seed: int) -> tuple[_Thrown, int]:
    """Also the photons from each direction. Its weights are those of an even sky."""
    photons = _FIRST_PHOTONS
    while True:
        throw = partial(_throw, camera, light, photons, (seed, photons))
        thrown = _joined(run_tasks(throw, _BLOCKS, "Trying the camera"))
        found = len(thrown.angles)
        if found > events / 2 or photons >= _MOST_FIRST_PHOTONS:
            break
        photons = min(photons * events // max(found, 100), _MOST_FIRST_PHOTONS)
    if found < _FEWEST_EVENTS:
        raise InputError(
            f"At {_kev(light)}, the camera {camera.name!r} records next to nothing. Check its "
            "thresholds and thicknesses (keV and mm) against --line or --energy."
        )
    return thrown, photons


def _throw(
    camera: Camera, light: Light, photons: int, seed: tuple[int, ...], chosen: Index
) -> _Thrown:
    """From some directions of one block. A band's weights are for a photon that lies in it."""
    # A warm cache needs no transport.
    from conebin.simulation.patches import ring_patch
    from conebin.simulation.weighted_events import NoEvents, weighted_events

    block = next(each for each in _BLOCKS if chosen[0] in each)
    centres = np.transpose(to_angles(_DIRECTIONS[block]))
    patches = np.concatenate([ring_patch(rotation_to(each), 0, _RADIUS) for each in centres])
    stream, parts = np.random.SeedSequence([*seed, int(chosen[0])]), []
    own = patches[chosen - block[0]]
    energy, window, share = (
        (light.spectrum, (light.low, light.high), light.share)
        if isinstance(light, Band)
        else (light, None, 1.0)
    )
    try:
        blocks = list(
            weighted_events(camera, energy, own, photons, stream, windows=window, tuned_for=patches)
        )
    except NoEvents:  # A shield hides these directions.
        none, no_vectors = np.zeros(0), np.zeros((0, 3))
        cones = Cones(no_vectors, none, none, no_vectors, none)
        return _Thrown(cones, none > 0, none, none, chosen[:0])
    for found in blocks:
        columns: dict[str, Any] = found.columns | {"weight": found.weight / share}
        events = xr.Dataset({name: ("event", values) for name, values in columns.items()})
        cones = cones_of(events, None)
        angles = np.arccos(np.einsum("ij,ij->i", cones.axes, found.toward).clip(-1, 1))
        # Measured events without a cone are dropped too.
        kept = np.flatnonzero((np.abs(cone_cosines(events)) <= 1) & np.isfinite(angles))
        whole = cones, has_many_hits(events), angles, total_energies(events), chosen[found.source]
        parts.append(_Thrown(*(each[kept] for each in whole)))  # type: ignore[arg-type]
    return _joined(parts)


def _joined(parts: list[_Thrown]) -> _Thrown:
    cones, *others = zip(*parts, strict=True)
    return _Thrown(join(cones), *map(np.concatenate, others))


def _regions(cones: Cones, count: int) -> Matrix:
    """The centres of clusters of first hits, by Lloyd's method."""
    assert cones.apexes is not None
    centres = np.unique(np.random.default_rng(0).choice(cones.apexes, count), axis=0)
    for _ in range(8):
        regions = _nearest(cones, centres)
        sums = [np.bincount(regions, cones.weights * each) for each in (1, *cones.apexes.T)]
        centres = np.transpose(sums[1:])[sums[0] > 0] / sums[0][sums[0] > 0, None]
    return centres


def _nearest(cones: Cones, centres: Matrix) -> Index:
    assert cones.apexes is not None
    return np.argmin(np.sum(centres**2, axis=1) / 2 - cones.apexes @ centres.T, axis=1)


def _norms(origins: Origins, first: _Thrown, centres: Matrix) -> Matrix:
    """Z: (parts, regions, directions), as means over the events of an even sky."""
    cones, regions = first.cones, _nearest(first.cones, centres)
    parts, rest = origins.parts(cones, origins.classes(cones, first.is_long), first.energies)
    shares, norms = (
        cones.weights / cones.weights.sum(),
        np.zeros((3, len(centres), len(_DIRECTIONS))),
    )
    points = Points(np.pad(_DIRECTIONS, ((0, 0), (0, 1))), np.radians(_RADIUS))
    table = origins.profile.table(points.blurs(0))
    for region in range(len(centres)):
        own = np.flatnonzero(regions == region)
        for k, (some, sharpness, heights) in enumerate(parts):
            weights = np.tile((shares * heights)[own], (2, 1))
            norms[k, region] = pair_sums(some[own], points, table, weights, sharpness[own])[0]
        norms[2, region] = shares[own] @ rest[own]
    return norms


def _tally(
    camera: Camera,
    light: Light,
    origins: Origins,
    centres: Matrix,
    norms: Matrix,
    effort: Index,
    events: int,
    seed: int,
    block: int,
) -> Arrays:
    """Each direction's events are shared among the parts by the likelihood that images them."""
    areas, squares = np.zeros((3, len(centres), len(_BLOCKS[block]))), []
    for place, direction in enumerate(_BLOCKS[block]):
        thrown = _enough(camera, light, effort[:, direction].tolist(), events, seed, direction)
        cones, weights = thrown.cones, thrown.cones.weights
        densities = origins.densities(
            cones.theta, origins.classes(cones, thrown.is_long), thrown.angles, thrown.energies
        )
        ratios, amounts = densities / norms[:, direction, None], norms[:, direction].copy()
        for _ in range(_EM_STEPS):
            amounts *= ratios @ (weights / (amounts @ ratios))
        members = weights * amounts[:, None] * ratios / (amounts @ ratios)
        regions = _nearest(cones, centres)
        areas[..., place] = [np.bincount(regions, each, len(centres)) for each in members]
        squares.append(weights @ weights)
    return {"area": areas, "squares": np.array(squares)}


def _enough(
    camera: Camera, light: Light, effort: list[int], events: int, seed: int, direction: int
) -> _Thrown:
    """One direction's events. `effort` is the photons to start with, and the most in all."""
    runs, counts = list[_Thrown](), effort[:1]
    while True:
        runs.append(_throw(camera, light, counts[-1], (seed, 0, len(runs)), np.array([direction])))
        shares = np.repeat(counts, [len(each.angles) for each in runs]) / sum(counts)
        thrown = _joined(runs)
        weights = thrown.cones.weights * shares
        found = weights.sum() ** 2 / (weights @ weights + 1e-300)
        more = min(
            sum(counts) * (_SPARE * events / max(found, 1) - 1),
            effort[1] - sum(counts),
        )
        if not 0 < found < events or more < 1:
            return thrown._replace(cones=replace(thrown.cones, weights=weights))
        counts.append(int(more))


def _resumed(tally: Callable[[int], Arrays], scratch: str | None, block: int) -> Arrays:
    if scratch is None:
        return tally(block)
    key = f"block-{block}.npz"
    with suppress(EOFError, ValueError, zipfile.BadZipFile):  # It is missing or damaged.
        return dict(np.load(io.BytesIO(read_bytes(scratch, key) or b"")))
    arrays: dict[str, Any] = tally(block)
    np.savez(content := io.BytesIO(), **arrays)
    write_bytes(scratch, key, content.getvalue())
    return arrays

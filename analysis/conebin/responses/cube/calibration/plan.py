"""Accumulate calibration runs into a response, out of core."""

import hashlib
import logging
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.events.arm import fit_arm
from conebin.events.table import AXIS, ENERGIES, cone_axes, make_events, stacked
from conebin.grids.binning import Binning
from conebin.grids.directions import separation, to_vector
from conebin.grids.sky import ImageGrid
from conebin.responses.cube.assembly import PendingBuild, Workplace, assemble_response
from conebin.responses.cube.calibration.accumulation import (
    TRUTH,
    BlockTally,
    Origin,
    Piece,
    sort_piece,
    true_directions,
)
from conebin.responses.cube.calibration.interpolation import MAX_SHIFT, Neighbours, find_neighbours
from conebin.responses.cube.calibration.pooling import (
    Reach,
    checked_pooling,
    choose_pooling,
    pooled_exposure,
    reach_of,
    widest_pooling,
)
from conebin.responses.cube.calibration.positions import warn_if_misplaced
from conebin.responses.cube.calibration.runs import Run
from conebin.responses.cube.calibration.settings import common_camera, line_and_window
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.histogram import BINNED, event_bins, name_drops
from conebin.responses.cube.pieces import event_pieces
from conebin.responses.cube.recipe import digest, fingerprint
from conebin.simulation.sky import Sky
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError
from conebin.support.parallel import run_tasks
from conebin.support.typed import Span
from conebin.support.words import counted

logger = logging.getLogger(__name__)

_ARM_EVENTS = 100_000
_IDENTIFYING_EVENTS = 100


def plan_calibration(
    runs: list[Run],
    camera: Camera | None,
    lines: tuple[float, ...] | None,
    binning: Binning,
    energy: Span | None,
    pooling: float | None,
    earlier: xr.Dataset | None,
) -> PendingBuild:
    """The runs' events, on top of those in the `earlier` response."""
    camera = common_camera(runs, camera)
    line, window = line_and_window(runs, camera, lines, energy)
    layout = Layout(binning, (line,), (window,))
    for run in runs:
        if run.is_one_point and not run.is_self_described:
            warn_if_misplaced(run, layout)
    attrs: dict[str, Any] = {"method": "calibration", "seeds": [], "inputs": []}
    if camera is not None:
        attrs["camera"] = camera.to_toml()
    attrs = attrs | {"settings": {"runs": []}} if earlier is None else earlier.attrs
    attrs = _with_runs(attrs, runs)
    exposure, reach = _flood_exposure(runs, binning.grid), (0, 0)
    if floods := [run for run in runs if run.floods]:
        if pooling is None:
            pooling = attrs["settings"].get("pooling")
        if pooling is None:
            pooling = choose_pooling(floods, binning, exposure)
        widest = widest_pooling(attrs["settings"])
        attrs["settings"]["pooling"] = checked_pooling(pooling)
        if widest > pooling:
            attrs["settings"]["earlier_pooling"] = widest
        reach = reach_of(binning.grid, pooling)
    elif pooling is not None:
        raise InputError("--pooling is for floods, and these runs are points. Leave it out.")
    exposure = pooled_exposure(binning.grid, exposure, reach)
    recipe = digest(attrs, repr(layout), [run.token for run in runs], fingerprint(earlier))
    events = sum(run.events.sizes["event"] for run in runs)
    return PendingBuild(
        layout, recipe, partial(_build, runs, layout, reach, exposure, attrs, earlier), events
    )


def _with_runs(attrs: dict[str, Any], runs: list[Run]) -> dict[str, Any]:
    """The attributes with the runs recorded. Events that are there already would count twice."""
    records, seeds, inputs = [*attrs["settings"]["runs"]], [*attrs["seeds"]], [*attrs["inputs"]]
    known = {record["id"]: record["name"] for record in records}
    for run in runs:
        identity = _identity(run)
        if identity in known and run.events.sizes["event"]:
            raise InputError(
                f"{run.name}: its events are those of {known[identity]}, which the response "
                "already holds. Give each run once, and simulate each with its own --seed."
            )
        known[identity] = run.name
        size = run.events.sizes["event"]
        records.append({"name": run.name, "id": identity, "events": size, "sky": run.sky})
        seeds += [run.events.attrs["seed"]] if "seed" in run.events.attrs else []
        inputs += run.events.attrs.get("inputs") or [run.name]
    settings = attrs["settings"] | {"runs": records}
    return attrs | {"seeds": seeds, "inputs": inputs, "settings": settings}


def _identity(run: Run) -> str:
    names = [name for name in ("e1", "e2", "x2", "axis_x") if name in run.events]
    first = run.events[names].isel(event=slice(_IDENTIFYING_EVENTS)).compute()
    return hashlib.sha256(first.to_dataarray().values.astype("<f4").tobytes()).hexdigest()[:16]


def _build(
    runs: list[Run],
    layout: Layout,
    reach: Reach,
    exposure: Vector,
    attrs: dict[str, Any],
    earlier: xr.Dataset | None,
    place: Workplace,
) -> xr.Dataset:
    grid = layout.binning.grid
    pieces, directions, fluences = _cut_into_pieces(runs)
    neighbours = Neighbours(np.empty((0, 3), int), np.empty((0, 3)))
    if len(fluences):
        neighbours = find_neighbours(grid, directions)
    if not exposure.any() and not neighbours.shares.any():
        raise InputError(
            f"The runs cover no pixel of the field, which is {grid.size[0]:g}° × {grid.size[1]:g}° "
            f"round ({grid.centre[0]:g}°, {grid.centre[1]:g}°). Give runs inside it or within "
            f"{MAX_SHIFT:g}° on all sides, or choose the field with --binning."
        )
    sorted_ = run_tasks(partial(sort_piece, layout, reach, place.scratch), pieces, "Sorting events")
    dropped = name_drops([drops for drops, _ in sorted_])
    if outside := sum(count for _, count in sorted_):
        dropped["true direction outside the field"] = outside
    attrs = attrs | {"events": _account(runs, dropped, attrs.get("events"))}
    if earlier is None:
        attrs["arm_fwhm"] = _arm_fwhm(runs, layout)
    origins = tuple(piece.origin for piece in pieces)
    tally = BlockTally(layout, place.scratch, origins, reach, exposure, fluences, neighbours)
    response = assemble_response(layout, tally, place, attrs, earlier)
    if uncovered := int((~response["covered"]).sum()):
        logger.info(
            "The runs leave %s of %s pixels uncovered; images will be zero there.",
            f"{uncovered:,}",
            f"{grid.pixels:,}",
        )
    return response


def _cut_into_pieces(runs: list[Run]) -> tuple[list[Piece], Matrix, Vector]:
    """Also the direction and fluence of each point source. Runs at one position are one source."""
    fluences: dict[tuple[float, ...], float] = {}
    pieces: list[Piece] = []
    for run in runs:
        places = [tuple(to_vector(p["alpha"], p["delta"]).round(9).tolist()) for p in run.points]
        for place, record in zip(places, run.points, strict=True):
            fluences[place] = fluences.get(place, 0) + record["flux"]
        places = list(dict.fromkeys(places))
        points = tuple(map(list(fluences).index, places))
        for events in event_pieces(run.events, BINNED if run.is_one_point else BINNED + TRUTH):
            origin = Origin(f"piece-{len(pieces)}", points, bool(run.floods))
            pieces.append(Piece(origin, events, np.reshape(places, (-1, 3))))
    return pieces, np.reshape(list(fluences), (-1, 3)), np.array(list(fluences.values()))


def _flood_exposure(runs: list[Run], grid: ImageGrid) -> Vector:
    records = [record for run in runs for record in run.floods]
    if not records:
        return np.zeros(grid.pixels)
    return np.asarray(Sky.from_records(records).render(grid), float).reshape(-1)


def _account(runs: list[Run], dropped: dict[str, int], before: Any) -> dict[str, Any]:
    """Events read, used and dropped, with those of the response that is extended."""
    read = sum(run.events.sizes["event"] for run in runs)
    used = read - sum(dropped.values())
    reasons = counted(dropped)
    if not used:
        raise InputError(
            f"None of the {read:,} calibration events is usable ({reasons}). "
            "Check --line, --energy, --binning and the files' units."
        )
    logger.info("Using %s of %s events%s.", f"{used:,}", f"{read:,}", reasons and f" ({reasons})")
    before = before or {"read": 0, "used": 0, "dropped": {}}
    for reason, count in before["dropped"].items():
        dropped[reason] = dropped.get(reason, 0) + count
    return {"read": read + before["read"], "used": used + before["used"], "dropped": dropped}


def _arm_fwhm(runs: list[Run], layout: Layout) -> float:
    """From the first events of as many runs as it takes, each turned to have its source at 0°."""
    samples = []
    for run in runs:
        events = run.first_events(_ARM_EVENTS)
        events = events.isel(event=event_bins(events, layout) >= 0)
        if run.is_one_point:
            directions = to_vector(run.points[0]["alpha"], run.points[0]["delta"])
        else:
            directions = true_directions(events)
        axes = to_vector(separation(cone_axes(events), directions), 0)
        samples.append(np.column_stack([stacked(events, ENERGIES), axes]))
        if sum(map(len, samples)) >= _ARM_EVENTS / 2:
            break
    turned = make_events(dict(zip(ENERGIES + AXIS, np.concatenate(samples).T, strict=True)))
    return float(fit_arm(turned, (0, 0))["fwhm"])

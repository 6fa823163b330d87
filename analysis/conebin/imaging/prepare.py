"""From events and the user's choices to the model that the estimators solve."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from conebin.cameras.load import CameraLike
from conebin.estimation.cube_operator import ENGINES
from conebin.events.select import select_events
from conebin.events.table import has_pointing
from conebin.grids.binning import BinningLike
from conebin.grids.sky import FRAMES
from conebin.grids.volume import Volume
from conebin.imaging.lines import cone_window
from conebin.imaging.matching import check_selection
from conebin.imaging.responses import (
    ResponseLike,
    choose_response,
    is_cone,
)
from conebin.inference.background import add_background
from conebin.physics.lines import Lines
from conebin.responses.cone.far_field import cone_model
from conebin.responses.cone.field import Field
from conebin.responses.cone.near_field import near_field_model
from conebin.responses.cone.nearness import warn_if_near
from conebin.responses.cube.still import cube_model
from conebin.responses.projection import Model
from conebin.support.errors import InputError, one_of
from conebin.support.schema import require_kind
from conebin.support.typed import Span

logger = logging.getLogger(__name__)

BackgroundLike = str | xr.Dataset | Sequence[str | xr.Dataset]

# Stored events up to this size are read once. Larger ones stream through every step.
READ_WHOLE_BYTES = 200_000_000


def prepare(
    events: xr.Dataset,
    response: ResponseLike | None = None,
    *,
    camera: CameraLike | None = None,
    line: Lines | None = None,
    energy: Span | None = None,
    frame: str | None = None,
    centre: Sequence[float] | None = None,
    field: Field = None,
    binning: BinningLike | None = None,
    arm: float | None = None,
    volume: Sequence[Any] | None = None,
    voxels: Sequence[int] | None = None,
    background: BackgroundLike | None = None,
    engine: str = "auto",
    seed: int = 0,
) -> Model:
    """The model of `events`. The arguments are those of `reconstruct`."""
    require_kind(events, "events")
    engine = one_of(engine, ENGINES, "engine")
    events = select_events(events.compute() if events.nbytes <= READ_WHOLE_BYTES else events)
    field_choices: dict[str, Any] = {"centre": centre, "field": field}

    if volume is None:
        if voxels is not None:
            raise InputError("--voxels divides a volume. Give its bounds with --volume.")
        frame = choose_frame(events, frame)
        # On the sky the field is the model's to place, and the response keeps its own.
        moved = field_choices if frame == "camera" else {}
        cube = choose_response(events, response, camera=camera, line=line, binning=binning, **moved)
    else:
        response = None if is_cone(response) else response
        frame = None if frame == "camera" else frame
        _refuse_with_volume(
            response=response, camera=camera, frame=frame, binning=binning, **field_choices
        )
        frame, cube = "camera", None

    model: Model
    if cube is None:
        if engine == "dask":
            raise InputError("The cone response is always held in memory. Leave out --engine dask.")
        lines, window = cone_window(events, line, energy)
        selected = select_events(events, energy=window)
        if volume is None:
            model = cone_model(selected, frame=frame, arm_fwhm=arm, seed=seed, **field_choices)
        else:
            box = volume if voxels is None else Volume(tuple(volume), tuple(voxels))
            model = near_field_model(selected, box, arm_fwhm=arm, seed=seed)
        model = replace(model, lines=lines)
    else:
        if arm is not None:
            raise InputError("A camera's response has its own ARM. Use --arm with --response cone.")
        selected = events if energy is None else select_events(events, energy=energy)
        check_selection(selected, cube.attrs["energy_window"], energy)
        if frame == "camera":
            model = cube_model(selected, cube, engine=engine)
        else:
            from conebin.responses.cube.turning.model import (
                turning_model,  # It needs astropy, a slow import.
            )

            model = turning_model(selected, cube, frame=frame, seed=seed, **field_choices)

    if not _is_simulated_far_field(events):
        warn_if_near(model, seed=seed)
    if background is None and model.response_method == "klein-nishina":
        background = "flat"  # Events far from their cone, which that response leaves out.
    if background is None:
        return model
    return add_background(model, background, unselected=events, seed=seed)


def choose_frame(events: xr.Dataset, frame: str | None) -> str:
    """The frame asked for, if the events allow it; else ICRS with pointing, camera without."""
    if frame is None:
        if has_pointing(events):
            logger.info("The events have pointing, so the image is in ICRS. --frame changes that.")
        return "icrs" if has_pointing(events) else "camera"
    frame = one_of(frame, FRAMES, "frame")
    if frame != "camera" and not has_pointing(events):
        raise InputError(
            f"The events have no pointing, so they cannot be placed in the {frame} frame. "
            "Give the camera's attitude with --orientation, or use --frame camera."
        )
    return frame


def _refuse_with_volume(**far_field_choices: Any) -> None:
    if given := [f"--{name}" for name, value in far_field_choices.items() if value is not None]:
        raise InputError(
            "--volume images the near field from the events' positions alone. "
            f"Leave out {' and '.join(given)}."
        )


def _is_simulated_far_field(events: xr.Dataset) -> bool:
    sky = events.attrs.get("sky", [])
    return bool(sky) and not any(source.get("distance") for source in sky)

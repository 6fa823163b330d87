"""The function, and the dataset that it puts together."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from conebin.events.table import event_counts
from conebin.formats.measurement import labelled
from conebin.formats.observations import observation_files
from conebin.imaging.measuring.on_time import Run, why_untimed
from conebin.imaging.measuring.part import LeftOut, Part
from conebin.imaging.measuring.photons import Photons, quantity_of
from conebin.imaging.measuring.polarisation import polarisation_of
from conebin.imaging.measuring.spectrum import spectrum_of
from conebin.imaging.measuring.target import Sighting, sight
from conebin.imaging.observations import observations_in, usual_frame
from conebin.imaging.pipeline import Pipeline, Selection, recorded
from conebin.imaging.reconstruct import with_options
from conebin.imaging.settings import Settings
from conebin.inference.bands import SEARCH_INDEX
from conebin.inference.requests import check_place
from conebin.inference.source.aperture import Aperture
from conebin.inference.source.light_curve import duration, light_curve
from conebin.inference.source.spectrum import Model
from conebin.responses.projection import Projection
from conebin.support.parallel import reporting_closed_client
from conebin.support.schema import require_kind


@with_options("project", "measure")
def measure(
    events: Any, response: Any = None, *, threshold: float = 4.0, **options: Any
) -> xr.Dataset:
    """Measure one source: its brightness, spectrum, light curve and polarisation.

    It takes the brightest source, or the place `at`, and fits the others and the backgrounds
    beside it. A transient is found unaided. ``attrs["left_out"]`` says why any part is missing.

    Parameters
    ----------
    events
        From `read_events`, `select_events` or `simulate`. Or an observation file, by its path or
        from `load`.
    threshold
        The significance in σ from which a source counts as detected. Below it there is an upper
        limit.
    {options}

    Returns
    -------
    xarray.Dataset
        ``ts``, ``counts``, ``fluence`` and ``flux``; the spectrum over ``parameter`` and
        ``channel``; the light curve over ``interval``; and ``polarisation_degree`` and
        ``polarisation_angle``. `plot` draws it, and `save` writes it.

    Examples
    --------
    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.point(8, -5), events=2000, seed=1)
    >>> source = cb.measure(events, "cone")
    >>> round(float(source.alpha)), round(float(source.delta)), bool(source.detected)
    (8, -5, True)
    """
    settings = Settings(response=response, threshold=threshold, **options)
    if not (observations_in(events) or observation_files(events)):
        require_kind(events, "events")
    return measure_source(Pipeline(), events, settings)


@reporting_closed_client()
def measure_source(pipeline: Pipeline, source: Any, settings: Settings) -> xr.Dataset:
    """The `pipeline` reads, selects and projects."""
    model = Model.of(settings.model or "power-law")
    if isinstance(settings.at, tuple):
        check_place("--at", settings.at, in_volume=settings.volume is not None)
    read, events, settings = pipeline.selected(source, settings)
    frame = settings.frame or usual_frame(read)
    runs = [Run.of(_for_model(each), frame) for each in pipeline.observations(events, settings)]
    sighting = sight(pipeline, runs, settings)
    target = sighting.target
    projection, detected = target.likelihood.projection, target.ts >= settings.threshold**2
    aperture = Aperture.of(projection, target.position)

    variables: dict[str, Any] = {"detected": detected}
    # What the images would say of the spectrum that they assume does not hold here.
    notes = [each for each in (*sighting.remarks, *target.notes) if "--photon-index" not in each]
    left_out: dict[str, str] = {}
    attrs = _attrs(projection, sighting, settings)

    def add(name: str, part: Part | LeftOut) -> None:
        if isinstance(part, str):
            left_out[name] = part
            return
        variables.update(part.variables)
        notes.extend(part.notes)
        attrs.update(part.attrs)

    spectrum, photons = spectrum_of(target, model, settings, runs, aperture, sighting.timing)
    add("fluence", _brightness(sighting, photons, detected))
    if photons.value is None:
        left_out["fluence"] = "The response knows no effective area. --camera gives one."
    add("spectrum", spectrum)
    add("light_curve", _light_curve(runs, aperture, sighting, photons, settings))
    add("polarisation", polarisation_of(runs, aperture, sighting, photons, settings))
    attrs |= {"notes": list(dict.fromkeys(notes)), "left_out": left_out}
    return labelled(variables, attrs, projection.grid.unit)


def _for_model(selection: Selection) -> Selection:
    """A spectral model asks a camera for its response to a continuum, whatever lines show."""
    _, _, data, settings = selection
    chosen = settings.line, settings.binning, settings.response, settings.photon_index
    has_camera = settings.camera is not None or data.attrs.get("camera")
    if settings.model is None or not has_camera or any(each is not None for each in chosen):
        return selection
    return selection._replace(settings=replace(settings, photon_index=SEARCH_INDEX))


def _brightness(sighting: Sighting, photons: Photons, detected: bool) -> Part:
    """The place, its TS and counts, and the photons in each form that is known."""
    target, grid = sighting.target, sighting.target.likelihood.grid
    coordinates = np.ravel(grid.coordinates(target.position[None]))
    variables = dict(zip(grid.coordinate_names, coordinates, strict=True)) | {
        "position_error": target.position_error,
        "ts": target.ts,
        "ts_error": np.sqrt(2 + 4 * max(target.ts - 1, 0)),  # That of a non-central χ².
        "counts": target.values[0],
        "counts_error": target.errors[0],
    }
    own = {} if photons.value is None else {"": photons.value, "_error": photons.error}
    if not detected:
        variables["counts_limit"], limit = target.limits()
        own |= {"_limit": limit} if own else {}
    return Part(variables | photons.named(own))


def _light_curve(
    runs: list[Run], aperture: Aperture, sighting: Sighting, photons: Photons, settings: Settings
) -> Part | LeftOut:
    """Several runs follow one another, each with its own rate."""
    if cause := why_untimed(runs):
        return cause
    timing, timelines = sighting.timing, [run.timeline for run in runs if run.timeline]
    timelines.sort(key=lambda each: each.span)
    curves, notes = [], []
    for timeline in timelines:
        own = timing if timing and timeline.seconds(*timing.off) else None
        curves.append(light_curve(timeline, aperture, own, settings.bin_width))
    columns = {key: np.concatenate([each[key] for each in curves]) for key in curves[0]}
    first = timelines[0]
    is_still = len(runs) == 1 and first.still_round(first.span[0], aperture.place) == first.span
    if not is_still:
        notes.append(
            "The light curve is of the count rate, which also changes as the camera moves, and "
            "from one observation to the next."
        )
    elif sighting.target.ts >= settings.threshold**2 and photons.fluence is not None:
        start, stop = timing.on if timing else first.span
        inside = np.clip(columns["stop"], start, stop) - np.clip(columns["start"], start, stop)
        if (net := float(columns["rate"] @ inside)) > 0:
            for end in ("", "_error"):
                columns[f"flux{end}"] = columns[f"rate{end}"] * photons.fluence / net
    variables: dict[str, Any] = {f"interval_{k}": ("interval", v) for k, v in columns.items()}
    if timing and timing.flare:
        longest = max(timelines, key=lambda each: each.during(timing.on).sum())
        own = timing if longest.seconds(*timing.off) else timing._replace(off=())
        variables["t90"], variables["t90_error"] = duration(longest, aperture, own, settings.seed)
        variables |= timing.flare._asdict()
    return Part(variables, notes)


def _attrs(projection: Projection, sighting: Sighting, settings: Settings) -> dict[str, Any]:
    events, timing = projection.events, sighting.timing
    windows = [window for leaf in projection.leaves() for window in leaf.kept_windows()]
    span = [min(low for low, _ in windows), max(high for _, high in windows)]
    attrs = {
        "kind": "measurement",
        "frame": projection.grid.frame,
        "response": projection.name,
        "line": list(projection.observation.energies.lines),
        "energy": span if np.isfinite(span[1]) else [],
        "events": event_counts(events),
        "inputs": list(events.attrs.get("inputs", [])),
        "settings": recorded(settings.of() | settings.of("measure")),
        "quantity": quantity_of(projection),
        "on": list(timing.on) if timing else [],
        "off": [list(each) for each in timing.off] if timing else [],
    }
    return attrs | {key: events.attrs[key] for key in ("gain", "live_time") if key in events.attrs}

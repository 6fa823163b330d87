"""A measurement's polarisation, corrected by simulating the source where the camera is known."""

from collections.abc import Sequence

import numpy as np

from conebin.cameras.camera import Camera
from conebin.cameras.load import camera_from_toml
from conebin.events.exposure import Poses
from conebin.events.select import select_events
from conebin.imaging.measuring.on_time import Run
from conebin.imaging.measuring.part import LeftOut, Part
from conebin.imaging.measuring.photons import Photons
from conebin.imaging.measuring.target import Sighting
from conebin.imaging.responses import named_camera
from conebin.imaging.settings import Settings
from conebin.inference.source.aperture import NET, ON_CONE, Aperture, FramedEvents
from conebin.inference.source.polarisation import (
    AZIMUTH_EDGES,
    Sums,
    added,
    corrected,
    raw_modulation,
)
from conebin.inference.source.transient import Timing
from conebin.physics.spectrum import Spectrum
from conebin.simulation.point_events import point_events

_LEAST_SIGMAS = 7.0
"""Of the net counts. Below it, even a wholly polarised source would not show."""
_SIMULATED, _EVENT_RANGE = 12, (30_000, 2_000_000)
"""Effective events for each of the source's own, and their limits."""
_POSES = 100
_CLEAR_RINGS, _FAINT = 4, 0.1
"""Side bands cannot take out a source within so many rings, unless it is this much fainter."""
_UNCORRECTED = (
    "The modulation is uncorrected: a camera's own asymmetry can give 25% or more. A degree of "
    "polarisation needs the camera's file, as --camera."
)


def polarisation_of(
    runs: Sequence[Run],
    aperture: Aperture,
    sighting: Sighting,
    photons: Photons,
    settings: Settings,
) -> Part | LeftOut:
    target, timing = sighting.target, sighting.timing
    if aperture.place[3]:
        return "Polarisation is measured for distant sources alone."
    if target.ts < settings.threshold**2:
        return "The source is not detected."
    if not all(run.seen for run in runs):
        return "Polarisation is measured from single events, and these are binned counts."
    runs = [run for run in runs if not timing or (run.timeline and run.timeline.seconds(timing.on))]
    parts = [
        Sums.of(run.seen, aperture, run.net_weights(aperture, timing)) for run in runs if run.seen
    ]
    observed = added(parts)
    if (
        min(observed.moments[::3] / np.sqrt(np.diag(observed.covariance)[::3] + 1e-300))
        < _LEAST_SIGMAS
    ):
        return "Too few of the source's events stand out from the background."

    results, notes = raw_modulation(observed), _neighbours(sighting, aperture)
    cameras = [_camera(run) for run in runs] if photons.spectrum else [None]
    if is_corrected := all(cameras):
        effective = np.clip(_SIMULATED * target.values[0], *_EVENT_RANGE) / len(runs)
        simulated = [
            _simulated(run, camera, aperture, timing, photons.spectrum, effective)  # type: ignore[arg-type]
            for run, camera in zip(runs, cameras, strict=True)
        ]
        results |= corrected(observed, [added(each) for each in zip(*simulated, strict=True)])
    else:
        notes.append(_UNCORRECTED)
    variables = {
        name: ("azimuth", each) if np.ndim(each) else each for name, each in results.items()
    }
    variables["azimuth"] = ("azimuth", (AZIMUTH_EDGES[1:] + AZIMUTH_EDGES[:-1]) / 2)
    return Part(variables, notes, {"corrected": is_corrected})


def _camera(run: Run) -> Camera | None:
    """That of the response."""
    _, _, data, settings = run.selection
    if settings.camera is None and settings.response is None and data.attrs.get("camera"):
        return camera_from_toml(data.attrs["camera"])
    return named_camera(settings)


def _simulated(
    run: Run,
    camera: Camera,
    aperture: Aperture,
    timing: Timing | None,
    spectrum: Spectrum,
    effective: float,
) -> list[Sums]:
    """For I, Q and U, with the run's poses, live time and selections."""
    assert run.seen is not None
    events, frame, settings = run.seen.events, run.seen.frame, run.selection.settings
    events = select_events(events, time=timing.on) if timing else events
    poses = Poses.of(events, frame, _POSES)
    made = point_events(
        camera,
        poses,
        aperture.place,
        spectrum,
        effective=effective,
        seed=settings.seed,
        frame=frame,
    )
    cuts = {name: span for name, span in settings.of("select").items() if name != "time"}
    seen = FramedEvents(select_events(made, **cuts), frame)
    weights = (ON_CONE if run.has_off(timing) else NET)[aperture.rings(seen)] * seen.weights
    weights *= events.attrs.get("live_time", 1)
    changes = 1, seen.events["stokes_q"].values, seen.events["stokes_u"].values
    return [Sums.of(seen, aperture, weights * each) for each in changes]


def _neighbours(sighting: Sighting, aperture: Aperture) -> list[str]:
    target, grid = sighting.target, aperture.grid
    if sighting.timing and sighting.timing.off:
        return []
    is_near = grid.distances(target.position, target.others.positions(grid)) < _CLEAR_RINGS * max(
        aperture.widths.values()
    )
    is_bright = target.likelihood.weight * target.others.counts > _FAINT * target.values[0]
    return [
        f"The source at {grid.describe(target.others.places[k].position)} is near enough to add a "
        "modulation of its own, which the errors leave out."
        for k in np.flatnonzero(is_near & is_bright)
    ]

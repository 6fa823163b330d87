"""What a camera in any poses records of one point: weighted events, in the usual table."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from conebin.cameras.camera import Camera
from conebin.events.exposure import Poses
from conebin.events.poses import ORIGIN
from conebin.events.table import HORIZON, POINTING, ROTATION, make_events
from conebin.grids.directions import frame_rotation, to_angles
from conebin.physics.spectrum import Spectrum
from conebin.simulation.patches import Patches, make_patches
from conebin.simulation.polarisation import electric_vector
from conebin.simulation.strategy import in_even_parts
from conebin.simulation.weighted_events import NoEvents, as_sources, weighted_events
from conebin.support.arrays import Matrix, Vector
from conebin.support.parallel import run_tasks
from conebin.support.progress import silenced

_TRIAL_PHOTONS = 50_000
_PHOTONS_IN_TASK, _PHOTONS_IN_POSE = 150_000, 500  # with fewer in a pose, most lanes start empty
_STOKES = ("stokes_q", "stokes_u", "given")
_LEAST_YIELD = 1e-3  # effective events for each history; a worse camera gets fewer than were asked


def point_events(
    camera: Camera,
    poses: Poses,
    place: ArrayLike,
    spectrum: Spectrum,
    *,
    polarisation: tuple[float, ArrayLike] | None = None,
    effective: float,
    seed: int,
    frame: str = "camera",
) -> xr.Dataset:
    """About so many `effective` events of a point at (x, y, z, w), whatever energy they leave.

    Each `weight` is in cm² for a far point (w = 0), and is the chance for each photon emitted for a
    near one. `polarisation` is a degree and an electric vector. With Stokes parameters q and u, for
    angles from +δ toward +α, an event would weigh 1 + q·`stokes_q` + u·`stokes_u` times what it
    does unpolarised. `pose` is each event's row of `poses`, which the table holds as the camera's
    pose in `frame`.
    """
    *point, w = np.asarray(place, float)
    seen = np.einsum("nji,nj->ni", poses.rotations, point - w * poses.origins)
    sources = seen / w if w else _far_points(seen)
    # A carried camera's nearest poses get the most photons.
    rates = poses.shares * as_sources(camera, sources)[1]
    pose = in_even_parts(rates / rates.sum(), len(rates) - 1)
    shares = (poses.shares / np.bincount(pose, minlength=len(rates)).clip(1))[pose]
    position: Any = to_angles(point)
    ways = [electric_vector(position, angle) for angle in (0, 45)]
    degree, electric = polarisation or (0.0, ways[0])
    electrics = np.einsum("nji,kj->kni", poses.rotations, np.array([*ways, electric]))

    def run(task: tuple[int, int]) -> list[dict[str, Any]]:
        stream, photons = np.random.SeedSequence(seed, spawn_key=task[:1]), task[1]
        parts = []
        for block in weighted_events(camera, spectrum, sources[pose], photons, stream):
            own, weight = pose[block.source], block.weight * shares[block.source] * photons
            turns = {name: block.modulation(electrics[k, own]) for k, name in enumerate(_STOKES)}
            truths = {"weight": weight, "true_energy": block.energy, "pose": own}
            parts.append(block.columns | truths | turns)
        return parts

    tasks = [(0, math.ceil(_TRIAL_PHOTONS / len(pose)))]
    parts = run(tasks[0])
    weights = np.concatenate([each["weight"] for each in parts])
    if not weights.any():
        raise NoEvents(f"The camera {camera.name!r} records no event from that place.")
    # One rare heavy event in the trial would multiply the work.
    weights = weights.clip(max=np.quantile(weights, 0.999))
    rate = max(weights.sum() ** 2 / (weights @ weights) / (tasks[0][1] * len(pose)), _LEAST_YIELD)
    missing = effective / rate - _TRIAL_PHOTONS
    count = math.ceil(missing / max(_PHOTONS_IN_TASK, _PHOTONS_IN_POSE * len(pose)))
    tasks += [(1 + k, math.ceil(missing / count / len(pose))) for k in range(count)]
    with silenced():
        parts += [part for some in run_tasks(run, tasks[1:], "Simulating") for part in some]
    columns = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    columns["weight"] *= (1 + degree * columns.pop("given")) / sum(each for _, each in tasks)
    extra = {name: columns.pop(name) for name in ("pose", *_STOKES[:2])}
    extra |= {name: each[extra["pose"]] for name, each in _pose_columns(poses, frame).items()}
    return make_events(columns).assign({name: ("event", each) for name, each in extra.items()})


def _far_points(directions: Matrix) -> Patches:
    return make_patches(np.eye(3), *(np.c_[each, each] for each in to_angles(directions)))


def _pose_columns(poses: Poses, frame: str) -> dict[str, Vector]:
    names = {"camera": ROTATION, "horizon": HORIZON}.get(frame, POINTING)
    moves, turns = poses.origins.any(), poses.rotations
    if frame == "camera" and not moves and (turns == np.eye(3)).all():
        return {}
    turns = frame_rotation(frame, "galactic") @ turns if names == POINTING else turns
    columns = dict(zip(names, (*to_angles(turns[..., 0]), *to_angles(turns[..., 2])), strict=True))
    return columns | (dict(zip(ORIGIN, poses.origins.T, strict=True)) if moves else {})

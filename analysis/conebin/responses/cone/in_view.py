"""Whether a volume was ever in view, and whether a camera's path can be right."""

import numpy as np
import xarray as xr

from conebin.events.arm_profile import ArmProfile
from conebin.events.exposure import Poses
from conebin.events.path import CameraPath, with_poses
from conebin.grids.trials import AnyDirection
from conebin.grids.volume import Volume
from conebin.responses.cone.columns import ConeColumns, Shuffled
from conebin.responses.cone.cones import Cones, cones_of, sample_events
from conebin.responses.cone.kernels import Points
from conebin.responses.projection import Observation
from conebin.support.errors import InputError, warn

_EVENTS, _CELLS = 2000, 3000
_PROFILE = ArmProfile(8, tails=0.2)
_LEAST_REACH = 0.02
"""Of the cones' density in the direction where it is highest."""
_FARTHEST = 20
"""Times the size of the volume or of the path, whichever is larger."""
_FASTEST = 300_000
"""mm/s."""
_CLEAR_FOCUS, _BETTER = 6.0, 1.5


def check_view(observation: Observation, volume: Volume) -> None:
    """Raise an InputError that names the cause if the events cannot show this volume."""
    events = sample_events(observation.events, _EVENTS, observation.seed)
    coarse = volume.coarsened(_CELLS, finer=True)
    cones, cells = cones_of(events), Points.of_cells(coarse)
    if "path" in events.attrs:
        _check_scale(events, volume)
        _check_quaternions(events, cells)
    columns = _columns(cones)
    everywhere = Points(np.pad(AnyDirection((300,)).points(), ((0, 0), (0, 1))))
    if columns.scales(everywhere).min() < _LEAST_REACH * columns.scales(cells).min():
        assert cones.apexes is not None
        raise InputError(
            "The volume was never in view: hardly any cone can reach it. The scatters lie round "
            f"{volume.describe(cones.apexes.mean(axis=0))}, and the cones' axes point along "
            "({:z.1f}, {:z.1f}, {:z.1f}). Give --volume in mm, in those coordinates.".format(
                *cones.axes.mean(axis=0)
            )
        )


def _check_scale(events: xr.Dataset, volume: Volume) -> None:
    path: CameraPath = events.attrs["path"][0]
    places = Poses.of(events).origins
    walked, size = np.ptp(path.origins, axis=0).max(), np.ptp(volume.bounds, axis=1).max()
    remedy = "Check the path's unit of length, which its header gives as in x_m or x_mm."
    nearest = np.linalg.norm(places - volume.clipped(places), axis=1).min()
    speed = np.linalg.norm(np.diff(path.origins, axis=0), axis=1).sum() / np.ptp(path.time)
    if nearest > _FARTHEST * max(walked, size) > 0:
        raise InputError(
            f"The volume was never in view: the camera came no nearer than {nearest / 1e3:.3g} m, "
            f"round {volume.describe(places.mean(axis=0))}. Give --volume in the room. {remedy}"
        )
    if speed > _FASTEST:
        raise InputError(f"{path.name} moves the camera at {speed / 1e3:.3g} m/s. {remedy}")
    spans = f"{path.name} spans {walked:.3g} mm, and the volume {size:.3g} mm"
    if 0 < walked < size / 200 and not path.states_unit:
        raise InputError(f"{spans}, so the path seems to be in metres. {remedy}")
    if 0 < walked < size / (200 if path.states_unit else 5) or walked > 200 * size > 0:
        warn(f"{spans}. {remedy}")


def _check_quaternions(events: xr.Dataset, cells: Points) -> None:
    """Cones meet only if they are turned the right way."""
    path: CameraPath = events.attrs["path"][0]
    others = {
        fault: _focus(cones_of(with_poses(events, each)), cells)
        for fault, each in path.misreadings().items()
    }
    fault, own = max(others, key=others.__getitem__), _focus(cones_of(events), cells)
    if others[fault] > max(_CLEAR_FOCUS, _BETTER * own):
        raise InputError(
            f"The quaternions in {path.name} seem to {fault}: read so, the cones meet in the "
            f"volume at {others[fault]:.0f}σ, and otherwise at {own:.0f}σ. Give qx, qy, qz and qw, "
            "in that order or by those names, of the rotation from the camera's axes to the room's."
        )


def _focus(cones: Cones, cells: Points) -> float:
    """The largest excess over shuffled cones, in σ."""
    columns = _columns(cones)
    sums, squares = columns.sums(cones, cells, np.ones(len(cones)))
    return float(np.max((sums - len(cones) / columns.scales(cells)) / np.sqrt(squares)))


def _columns(cones: Cones) -> ConeColumns:
    return ConeColumns(Shuffled(cones), _PROFILE, 0.0)

"""Notice a point run whose cones meet elsewhere than at its stated position."""

import numpy as np
from scipy.optimize import least_squares

from conebin.events.table import cone_axes, cone_cosines
from conebin.grids.directions import separation, to_angles, to_vector
from conebin.responses.cube.calibration.runs import Run
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.histogram import event_bins
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import warn

_LEAST_EVENTS, _MOST_EVENTS = 500, 5000
# Degrees. A mixed-up file or sign is farther off than this, and the quick fit here is not.
_TOLERANCE = 4.0


def warn_if_misplaced(run: Run, layout: Layout) -> None:
    events = run.first_events(_MOST_EVENTS)
    events = events.isel(event=event_bins(events, layout) >= 0)
    if events.sizes["event"] < _LEAST_EVENTS:
        return
    stated = run.points[0]["alpha"], run.points[0]["delta"]
    found = _meeting_point(cone_axes(events), cone_cosines(events), stated)
    if separation(found, to_vector(*stated)) > _TOLERANCE:
        alpha, delta = to_angles(found)
        warn(
            f"{run.name}: its position is given as ({stated[0]:g}°, {stated[1]:g}°), but its cones "
            f"meet near ({round(float(alpha))}°, {round(float(delta))}°), so the response will be "
            "wrong there. Check the order of the files, and the signs and order of α and δ."
        )


def _meeting_point(axes: Matrix, cosines: Vector, stated: tuple[float, float]) -> Vector:
    """The better of two robust fits: from the stated place, and from solving axis · s = cos θ."""
    openings = np.degrees(np.arccos(cosines))
    fits = [
        least_squares(
            lambda place: separation(axes, to_vector(*place)) - openings,
            start,
            loss="cauchy",
            f_scale=_TOLERANCE,
            xtol=1e-3,
        )
        for start in (stated, to_angles(np.linalg.lstsq(axes, cosines)[0]))
    ]
    return to_vector(*min(fits, key=lambda fit: fit.cost).x)

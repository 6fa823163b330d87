"""The angular resolution measure: how far each cone misses a source."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from conebin.events.arm_profile import GAUSSIAN, peak
from conebin.events.poses import default_frame, origins_of, rotations_to
from conebin.events.table import POSITIONS, blocks, cone_axes, cone_cosines, has_positions, stacked
from conebin.grids.directions import to_vector
from conebin.grids.sky import FRAMES
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError, one_of
from conebin.support.quantities import Celestial, as_place, in_frame
from conebin.support.schema import Variable, label, require_kind

FEWEST_EVENTS = 20

_STEP = 0.005
_EDGES = np.linspace(-180, 180, round(360 / _STEP) + 1)
_VARIABLES = {
    "arm": Variable("ARM", "deg"),
    "histogram": Variable("events per bin", "counts"),
    "fit": Variable("fitted events per bin", "counts"),
    "fwhm": Variable("full width at half maximum", "deg"),
    "fwhm_error": Variable("standard error of the FWHM", "deg"),
    "centre": Variable("centre of the peak", "deg"),
    "containment": Variable("|ARM| that holds 68% of the events", "deg"),
}


def arm(events: xr.Dataset, position: Sequence[float], *, frame: str = "camera") -> Vector:
    """θ minus the angle between each cone's axis and the source, in degrees; NaN without a cone.

    `position` is (α, δ) in degrees in `frame`, or (x, y, z) in mm for a source nearby.
    """
    towards = _towards(events, _checked(position), one_of(frame, FRAMES, "frame"))
    with np.errstate(invalid="ignore"):
        cosines = np.sum(cone_axes(events) * towards, axis=-1).clip(-1, 1)
        return np.degrees(np.arccos(cone_cosines(events)) - np.arccos(cosines))


def _checked(position: Sequence[float]) -> Vector:
    try:
        values = np.asarray(position, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape not in ((2,), (3,)) or not (np.abs(values) < 1e12).all():
        raise InputError(f"--position takes α,δ in degrees or x,y,z in mm, not {position!r}.")
    if len(values) == 2 and abs(values[1]) > 90:
        raise InputError(f"--position: δ = {values[1]:g}° lies beyond ±90°. Give α first.")
    return values


def _towards(events: xr.Dataset, position: Vector, frame: str) -> Matrix:
    rotations = rotations_to(frame, events)
    target = position if len(position) == 3 else to_vector(*position)
    if len(position) == 3 and (origins := origins_of(events)) is not None:
        target = target - origins
    if rotations is not None:  # To the camera's axes.
        target = np.einsum("...j,...jk->...k", target, rotations)
    if len(position) == 2:
        return target
    if not has_positions(events):
        raise InputError("These events have no positions. Give --position as α,δ in degrees.")
    if frame != "camera":
        raise InputError(f"x,y,z are in the camera frame. Leave out --frame {frame}.")
    offsets = target - stacked(events, POSITIONS[:3])
    with np.errstate(invalid="ignore"):
        return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


def fit_arm(events: xr.Dataset, position: Sequence[float], *, frame: str = "camera") -> xr.Dataset:
    """Fit the distribution of the ARM for a source at a known position.

    The peak is a Gaussian plus a Lorentzian with one centre, over a flat background, fitted to
    the histogram by Poisson likelihood. Every event counts once, whatever its weight.

    Parameters
    ----------
    events
        Usually those of one line: see `select_events`.
    position
        (α, δ) in degrees, or (x, y, z) in mm for a source nearby. Quantities are converted, and a
        SkyCoord is taken in "icrs" unless `frame` is "galactic".
    frame
        The frame of α and δ: "camera", or for events with pointing "icrs", "galactic" or "horizon".

    Returns
    -------
    xarray.Dataset
        ``histogram`` and ``fit`` along ``arm``, and in degrees the peak's ``fwhm``,
        ``fwhm_error`` and ``centre``, and the ``containment`` of 68% of the events.

    Examples
    --------
    >>> import conebin as cb
    >>> events = cb.simulate(cb.load_camera("reference"), cb.point(10, 0), events=3000)
    >>> 2 < cb.fit_arm(events, (10, 0)).fwhm.item() < 3.2
    True
    """
    require_kind(events, "events")
    position, frame = as_place(position, "--position"), one_of(frame, FRAMES, "frame")
    if isinstance(position, Celestial):
        frame = default_frame(events) if frame == "camera" else frame
        position = in_frame(position, frame, "--position")
    fine = np.zeros(len(_EDGES) - 1)
    for block in blocks(events):
        misses = arm(block, position, frame=frame)
        fine += np.histogram(misses[np.isfinite(misses)], len(fine), (-180, 180))[0]
    if fine.sum() < FEWEST_EVENTS:
        raise InputError(
            f"{fine.sum():.0f} events are too few to fit the ARM, which needs {FEWEST_EVENTS}. "
            "Widen the selection or add files."
        )
    running = np.concatenate([[0], np.cumsum(fine)])
    centre, fwhm = _first_guess(running)
    for _ in range(5):  # Until the bins and their range suit the fitted width.
        assumed = fwhm
        edges, counts = _histogram(running, centre, assumed)
        fit, centre, fwhm, error = _fit(edges, counts, centre, assumed)
        if 0.8 < fwhm / assumed < 1.25:
            break
    middle = len(fine) // 2
    within = running[middle:] - running[middle::-1]
    result = xr.Dataset(
        {
            "histogram": ("arm", counts),
            "fit": ("arm", fit),
            "fwhm": fwhm,
            "fwhm_error": error,
            "centre": centre,
            "containment": _STEP * np.searchsorted(within, 0.68 * running[-1]),
        },
        coords={"arm": (edges[:-1] + edges[1:]) / 2},
        attrs={"position": [*map(float, position)], "frame": frame, "events": int(fine.sum())},
    )
    label(result, _VARIABLES)
    return result


def describe_position(fit: xr.Dataset) -> str:
    position = fit.attrs["position"]
    if len(position) == 3:
        return "({:g}, {:g}, {:g}) mm".format(*position)
    return "({:g}°, {:g}°), {} frame".format(*position, fit.attrs["frame"])


def _first_guess(running: Vector) -> tuple[float, float]:
    """The narrowest window near zero that stands out well from those on either side of it.

    The one that stands out most would take in the whole of a peak's long tails.
    """
    windows = []
    for width in np.geomspace(0.05, 60, 32):
        centres = np.linspace(-1, 1, 41) * max(width, 5)
        steps = np.interp(centres + width * np.c_[[-1.5, -0.5, 0.5, 1.5]], _EDGES, running)
        left, inside, right = np.diff(steps, axis=0)
        score = (inside - (left + right) / 2) / np.sqrt(inside + (left + right) / 4 + 1)
        windows.append((score.max(), centres[score.argmax()], width))
    enough = 0.7 * max(max(windows)[0], 0)
    return next((window[1:] for window in windows if window[0] >= enough), (0.0, 60.0))


def _histogram(running: Vector, centre: float, fwhm: float) -> tuple[Vector, Vector]:
    per_fwhm = np.clip(running[-1] ** (1 / 3) / 2, 4, 16)
    merged = max(1, round(fwhm / per_fwhm / _STEP))
    each_side = max(8, int(min(4 * fwhm, 90) / (merged * _STEP)))
    indices = np.searchsorted(_EDGES, centre) + merged * np.arange(-each_side, each_side + 1)
    indices = indices[(indices >= 0) & (indices < len(_EDGES))]
    return _EDGES[indices], np.diff(running[indices])


def _peak(offsets: Vector, parameters: Vector) -> Vector:
    _, gauss, lorentz, gauss_fwhm, lorentz_fwhm, _ = parameters
    core, wings = peak(2 * offsets / gauss_fwhm, GAUSSIAN), peak(2 * offsets / lorentz_fwhm, 1)
    return gauss * core + lorentz * wings


def _fwhm(parameters: Vector) -> float:
    offsets = np.linspace(0, parameters[3:5].max(), 4001)
    profile = _peak(offsets, parameters)
    return 2 * float(np.interp(-profile[0] / 2, -profile, offsets))


def _fit(
    edges: Vector, counts: Vector, centre: float, fwhm: float
) -> tuple[Vector, float, float, float]:
    """The fitted counts, the centre, the FWHM and its error."""
    from scipy.optimize import least_squares
    from scipy.special import xlogy

    step = edges[1] - edges[0]
    samples = edges[:-1, None] + step * np.array([1, 3, 5]) / 6

    def model(parameters: Vector) -> Vector:
        return _peak(samples - parameters[0], parameters).mean(axis=1) + parameters[5]

    def deviance(parameters: Vector) -> Vector:
        expected = model(parameters)
        twice_log = 2 * (expected - counts + xlogy(counts, counts / expected))
        return np.sign(counts - expected) * np.sqrt(np.maximum(twice_log, 0))

    # A component narrower than this would fit the noise of single bins.
    height, narrowest, widest = max(counts.max(), 1), 2 * step, edges[-1] - edges[0]
    lower = np.array([edges[0], 0, 0, narrowest, narrowest, 1e-9])
    upper = np.array([edges[-1], 10 * height, 10 * height, widest, widest, 10 * height])
    starts = [
        np.clip([centre, height / 2, height / 2, g * fwhm, w * fwhm, height / 50], lower, upper)
        for g, w in ((0.8, 1.5), (2.0, 0.8))
    ]
    fits = [
        least_squares(deviance, start, bounds=(lower, upper), x_scale="jac") for start in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    nudges = np.diag(1e-4 * (upper - lower))
    slopes = (
        np.array([_fwhm(best.x + nudge) - _fwhm(best.x) for nudge in nudges]) / nudges.diagonal()
    )
    free = best.active_mask == 0
    spread = slopes[free] @ np.linalg.pinv(best.jac[:, free], rcond=1e-8)
    return model(best.x), float(best.x[0]), _fwhm(best.x), float(np.linalg.norm(spread))

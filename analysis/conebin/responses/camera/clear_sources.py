"""The sources that the cone response found, as a camera's response sees them."""

from typing import NamedTuple

import numpy as np

from conebin.responses.camera.acceptance import Acceptance
from conebin.responses.camera.columns import CameraColumns
from conebin.responses.camera.origins import Origins
from conebin.responses.camera.rows import Rows
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.survey import Emission
from conebin.support.arrays import Mask, Matrix
from conebin.support.errors import warn

_EM_STEPS = 30
_CONFIRMED = 0.25
"""A source is a ghost of wrong orders if it keeps less than this share of its events."""
_WIDENINGS = 1.05 ** np.arange(0, 30)
_LEAST_WIDENING, _CLEAR_GAIN = 1.12, 16.0
"""A factor, and nats."""


class Refitted(NamedTuple):
    columns: Matrix
    """One for each source."""
    confirmed: Mask
    log_likelihood: float


def refitted(emission: Emission, origins: Origins, rows: Rows, acceptance: Acceptance) -> Refitted:
    columns, own = CameraColumns.of(origins, rows), []
    for place, size in zip(emission.places, emission.sizes, strict=True):
        point = Points(place[None], float(np.hypot(size * np.sqrt(3), rows.bin_size)))
        own.append(columns.at(point, *acceptance(point))[:, 0])
    every, counts = np.array([*own, rows.tempo]), rows.cones.weights
    shares = np.full(len(every), 1 / len(every))
    for _ in range(_EM_STEPS):
        shares *= every @ (counts / (shares @ every)) / counts.sum()
    value = counts @ np.log(shares @ every) / emission.sample.weight
    return Refitted(every[:-1], shares[:-1] > _CONFIRMED * emission.shares, float(value))


def widening(emission: Emission, bands: list[tuple[Origins, Rows, Acceptance]]) -> float:
    """A response that is sharper than the real camera would split each source into several."""
    if emission.sizes.all():
        return 1.0
    values = list[float]()
    for factor in _WIDENINGS:
        fits = (refitted(emission, origins.widened(factor), *rest) for origins, *rest in bands)  # type: ignore[arg-type]
        values.append(sum(each.log_likelihood for each in fits))
        if values[-1] < max(values):
            break
    best = int(np.argmax(values))
    if _WIDENINGS[best] < _LEAST_WIDENING or values[best] < values[0] + _CLEAR_GAIN:
        return 1.0
    warn(
        f"The sources' ARM is {_WIDENINGS[best]:.2g} times as wide as the camera's file gives, so "
        "the response is widened to match. Either they are not points, or the file's resolution "
        "is too good, which also changes the share of events in the energy window."
    )
    return float(_WIDENINGS[best])

"""How many photons a source sent, in each form that the response and the live time allow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from conebin.physics.spectrum import Spectrum
from conebin.responses.projection import EMITTED, Projection


def quantity_of(projection: Projection) -> str:
    """What its images measure."""
    if projection.sensitivity is None:
        return "counts"
    if projection.units == EMITTED:
        return "emitted"
    return "flux" if projection.per_second else "fluence"


@dataclass(frozen=True)
class Photons:
    """`value` is in the projection's quantity; None without an effective area."""

    projection: Projection
    value: float | None
    error: float
    spectrum: Spectrum | None = None

    @property
    def fluence(self) -> float | None:
        return self.named({"": self.value}).get("fluence") if self.value is not None else None

    def named(self, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
        """Each of the `values`, which are keyed by the endings of their names, in each form."""
        projection, seconds = self.projection, self.projection.events.attrs.get("live_time")
        factors = {(quantity := quantity_of(projection)): 1.0}
        if seconds and quantity == "fluence":
            factors["flux"] = 1 / seconds
        elif seconds and quantity == "flux":
            factors["fluence"] = seconds
        elif seconds and len(projection.yields) == 1 and np.isfinite(projection.yields[0]):
            factors["activity"] = 1 / (seconds * projection.yields[0])
        return {
            f"{prefix}{name}{end}": factor * each
            for name, factor in factors.items()
            for end, each in values.items()
        }

"""A volume's results as photons emitted, and in Bq given the nuclide and the live time."""

import logging
from collections.abc import Sequence

import numpy as np
import xarray as xr

from conebin.events.identify import identify
from conebin.physics.lines import Lines, parse_emitters
from conebin.physics.nuclides import imaged_lines, nuclides
from conebin.responses.emitters import Emitters
from conebin.responses.projection import EMITTED, Projection

logger = logging.getLogger(__name__)

_SAME_LINE = 0.005
_ANNIHILATION = 511.0
_IMAGES = ("intensity", "detectable")


def yields_of_lines(
    events: xr.Dataset, lines: Sequence[float], named: Lines | None
) -> tuple[float, ...]:
    """Photons a decay, for the nuclide that is `named` or that the spectrum shows; else NaN."""
    given = [each for each in (parse_emitters(named) if named else ()) if each in nuclides()]
    yields = []
    for line in lines:
        # Any emitter of positrons gives 511 keV.
        is_telling = abs(line / _ANNIHILATION - 1) > _SAME_LINE
        names = given or (list(identify(events).nuclides) if is_telling else [])
        own = {
            name: total
            for name in map(str, names)
            if (
                total := sum(
                    y for e, y in imaged_lines(name).items() if abs(e / line - 1) < _SAME_LINE
                )
            )
        }
        if len(own) == 1 and not given:
            logger.info(
                "Activities are for %s, which the spectrum shows. --line changes that.", *own
            )
        yields.append(sum(own.values()) if len(own) == 1 else np.nan)
    return tuple(yields)


def yield_of_emitter(name: str, emitters: Emitters) -> float:
    """Photons a decay, in all the lines that its image sums."""
    line, share = next(iter(emitters[name].items()))
    return imaged_lines(name)[line] / share if name in nuclides() else np.nan


def with_activity(images: xr.Dataset, projection: Projection) -> xr.Dataset:
    """What is a `fluence` on the sky is `emitted` in a volume, which also has an `activity`."""
    if projection.units != EMITTED:
        return images
    domain, seconds = projection.domain, projection.events.attrs.get("live_time", np.nan)
    axes = {axis.name: list(axis.values) for axis in domain.axes}
    yields = np.reshape(
        projection.yields or np.full(domain.planes, np.nan), [*map(len, axes.values())]
    )
    per_becquerel = xr.DataArray(seconds * yields, dims=list(axes))
    images = images.drop_vars([name for name in map(str, images) if "_flux" in name])
    for name in [name for name in map(str, images) if "_fluence" in name]:
        photons, table = images[name], name.split("_")[0]
        planes = {
            axis: xr.Variable(
                table, np.array([*map(values.index, images[f"{table}_{axis}"].values)], int)
            )
            for axis, values in axes.items()
        }
        for key, words, values, units in (
            ("emitted", "emission", photons, EMITTED),
            ("activity", "activity", photons / per_becquerel.isel(planes), "Bq"),
        ):
            images[name.replace("fluence", key)] = values.assign_attrs(
                long_name=photons.long_name.replace("fluence", words), units=units
            )
        # As in any volume, there is no fluence.
        images[name] = photons.copy(data=np.full(photons.shape, np.nan))
    if np.isfinite(per_becquerel).all():
        for name in (name for name in _IMAGES if name in images):
            images[name] = (images[name] / per_becquerel).assign_attrs(
                images[name].attrs, units="Bq"
            )
        seen = images["sensitivity"]
        images["sensitivity"] = (seen * per_becquerel).assign_attrs(seen.attrs, units="counts/Bq")
    else:
        needed = (
            "the nuclide, as --line"
            if np.isfinite(seconds)
            else "--live-time, and the nuclide as --line"
        )
        images.attrs["notes"] = [
            *images.attrs.get("notes", []),
            f"For activities in Bq, give {needed}.",
        ]
    return images

"""What FITS headers say of the observation and of the file's origin."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
import xarray as xr

from conebin.formats.record import RECORD_KEY, record
from conebin.support.version import __version__

_MAX_NAME_LENGTH = 68
_MJD_ZERO = datetime(1858, 11, 17)


def facts(images: xr.Dataset) -> dict[str, Any]:
    attrs = images.attrs
    cards = {
        "FRAME": (attrs.get("frame"), "camera, icrs, galactic or horizon"),
        "RESPONSE": (attrs.get("response"), "how the response was obtained"),
        "ARM_FWHM": (attrs.get("arm_fwhm"), "[deg] angular resolution"),
        "NEVENTS": (attrs.get("events", {}).get("used"), "events in the image"),
        "EXPOSURE": (attrs.get("live_time"), "[s] live time"),
    }
    for name, keys, comment in (
        ("energy_range", ("E_MIN", "E_MAX"), "[keV] {} of the band of measured energy"),
        ("time_range", ("TSTART", "TSTOP"), "[s] {}, on the events' own clock"),
        ("dates", ("DATE-OBS", "DATE-END"), "{} of the observation, in UTC"),
    ):
        for key, end, value in zip(keys, ("start", "end"), attrs.get(name, ()), strict=False):
            cards[key] = (value, comment.format(end))
    for end, date in zip(("OBS", "END"), attrs.get("dates", ()), strict=False):
        days = (datetime.fromisoformat(date) - _MJD_ZERO) / timedelta(days=1)
        cards[f"MJD-{end}"] = (days, f"[d] DATE-{end} as a modified Julian date")
    if "fit_p_value" in images:
        cards["FIT_P"] = (images["fit_p_value"].item(), "p-value of the goodness of fit")
    if len(lines := attrs.get("line", ())) == 1:
        cards["ENERGY"] = (lines[0], "[keV] emitted energy")
    return {
        key: (ascii_text(value) if isinstance(value, str) else value, comment)
        for key, (value, comment) in cards.items()
        if isinstance(value, str) or (value is not None and np.isfinite(value))
    }


def provenance(dataset: xr.Dataset) -> dict[str, Any]:
    return {
        "CREATOR": f"conebin {__version__}",
        "LONGSTRN": ("OGIP 1.0", "long strings go on in CONTINUE cards"),
        RECORD_KEY.upper(): record(dataset),
    }


def ascii_text(text: object, length: int | None = _MAX_NAME_LENGTH) -> str:
    """FITS allows printable ASCII only. Other characters are spelt as Python's escapes."""
    return str(text).encode("unicode_escape").decode()[:length]

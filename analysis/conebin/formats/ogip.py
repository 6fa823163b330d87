"""A spectrum for XSPEC, Sherpa and 3ML: the PHA files of OGIP/92-007, the RSP of CAL/GEN/92-002."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_WIDEST = 0.1  # of a bin of true energy, in ln E
_BACKGROUND_ERROR = 0.01
"""Of its Poisson error. It stands for a known background, but 3ML refuses errors of 0."""


def companions(path: Path) -> list[Path]:
    """The background and the response that go with a spectrum's file."""
    return [path.with_name(f"{path.stem}_background.pha"), path.with_suffix(".rsp")]


def write_ogip(
    measurement: xr.Dataset, path: Path, background_path: Path, response_path: Path
) -> None:
    """The spectrum and its `companions`.

    conebin fits a source's counts in each channel beside all else in the field. They are written
    with the known background that would give them the same Poisson error.
    """
    if "folding" not in measurement:
        raise InputError(
            f"{path.name}: OGIP files need a fitted spectrum, and this measurement has none. That "
            "takes a detected source and a response for continua, such as --camera with --energy."
        )
    net = measurement["channel_counts"].values
    total = np.ceil(np.maximum(net + measurement["channel_background"].values, 0))
    seconds, background = float(measurement.attrs.get("live_time") or 1), total - net
    common: dict[str, Any] = {
        "TELESCOP": "conebin",
        "INSTRUME": "Compton",
        "FILTER": "none",
        "HDUCLASS": "OGIP",
    }
    common |= {"CHANTYPE": "PI", "DETCHANS": len(net)}
    channels = {"CHANNEL": ("J", None, np.arange(1, len(net) + 1))}
    legal = {"TLMIN1": 1, "TLMAX1": len(net)}

    def spectrum(columns: dict, of: str, back: str = "none", response: str = "none") -> Any:
        cards = {"HDUCLAS1": "SPECTRUM", "HDUCLAS2": of, "HDUCLAS4": "TYPE:I", "HDUVERS": "1.2.1"}
        cards |= {"HDUCLAS3": "RATE" if "RATE" in columns else "COUNT"}
        files = {"BACKFILE": back, "RESPFILE": response, "ANCRFILE": "none", "CORRFILE": "none"}
        scales = {"EXPOSURE": seconds, "AREASCAL": 1.0, "BACKSCAL": 1.0, "CORRSCAL": 1.0}
        quality = {"POISSERR": "STAT_ERR" not in columns, "SYS_ERR": 0, "QUALITY": 0, "GROUPING": 0}
        return _table("SPECTRUM", channels | columns, common, legal, cards, files, scales, quality)

    names = [each.name for each in (background_path, response_path)]
    if not (path.name.isascii() and path.name.isprintable()):
        logger.info("FITS cannot hold the names %s and %s. Give them to the fitter.", *names)
        names = []
    errors = _BACKGROUND_ERROR * np.sqrt(np.maximum(background, 1))
    rates = {"RATE": background, "STAT_ERR": errors}
    _write(measurement, path, spectrum({"COUNTS": ("J", "count", total)}, "TOTAL", *names))
    per_second = {name: ("D", "count/s", each / seconds) for name, each in rates.items()}
    _write(measurement, background_path, spectrum(per_second, "BKG"))

    # Fitters integrate a model over each bin roughly, so wide ones are cut up.
    lows, highs = measurement["true_low"].values, measurement["true_high"].values
    parts = np.ceil(np.log(highs / lows) / _WIDEST).astype(int)
    edges = [np.geomspace(*each) for each in zip(lows, highs, parts + 1, strict=True)]
    matrix = np.repeat(measurement["folding"].transpose("true_bin", ...).values, parts, axis=0)
    matrix = matrix / seconds if measurement.attrs["quantity"] == "flux" else matrix
    ones = np.ones(len(matrix))
    columns = {
        "ENERG_LO": ("E", "keV", np.concatenate([each[:-1] for each in edges])),
        "ENERG_HI": ("E", "keV", np.concatenate([each[1:] for each in edges])),
        "N_GRP": ("I", None, ones),
        "F_CHAN": ("J", None, ones),
        "N_CHAN": ("J", None, ones * len(net)),
        "MATRIX": (f"{len(net)}E", None if "emitted" in measurement else "cm**2", matrix),
    }
    ends = {"E_MIN": measurement["channel_low"], "E_MAX": measurement["channel_high"]}
    bounds = channels | {name: ("E", "keV", each.values) for name, each in ends.items()}
    of_matrix = {"HDUCLAS2": "RSP_MATRIX", "HDUCLAS3": "FULL", "HDUVERS": "1.3.0", "LO_THRES": 0.0}
    of_bounds = {"HDUCLAS2": "EBOUNDS", "HDUVERS": "1.2.0"}
    common["HDUCLAS1"] = "RESPONSE"
    _write(
        measurement,
        response_path,
        _table("SPECRESP MATRIX", columns, common, of_matrix, {"TLMIN4": 1, "TLMAX4": len(net)}),
        _table("EBOUNDS", bounds, common, of_bounds, legal),
    )


def _table(name: str, columns: dict[str, Any], *cards: dict[str, Any]) -> Any:
    """From each column's FITS type, unit and values."""
    from astropy.io import fits

    made = [fits.Column(key, form, unit, array=each) for key, (form, unit, each) in columns.items()]
    table = fits.BinTableHDU.from_columns(made, name=name)
    for each in cards:
        table.header.update(each)
    return table


def _write(measurement: xr.Dataset, path: Path, *tables: Any) -> None:
    from astropy.io import fits

    from conebin.formats.fits.header import provenance

    primary = fits.PrimaryHDU()
    primary.header.update(provenance(measurement))
    with path.open("wb") as file:
        fits.HDUList([primary, *tables]).writeto(file)

"""ComptonSoft's tree of Compton events, which has a row for each order that an event may have."""

import numpy as np

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.layouts import Layout
from conebin.support.arrays import Index


def _likeliest(rows: Columns, starts: Index, reading: Reading) -> Columns:
    """One photon counts once. Rows that share a number but are no alternatives all count."""
    size = len(rows["event"])
    first = np.repeat(starts, np.diff(starts, append=size))
    cases = np.fmax(rows.get("cases", size if "fraction" in rows else 1), 1)
    event = np.cumsum((np.arange(size) - first) % cases == 0)
    best = np.lexsort((-rows.get("fraction", event), event))[np.diff(event, prepend=0) > 0]
    reading.skipped["less likely order"] += size - len(best)
    if "total" in rows:  # It allows for later hits, and for energy that escaped.
        rows["e2"] = np.where(rows["total"] > 0, rows["total"] - rows["e1"], rows["e2"])
    return {key: values[best] for key, values in rows.items()}


COMPTONSOFT = Layout(
    "ComptonSoft",
    {"event": "eventid", "e1": "hit1_energy", "e2": "hit2_energy"}
    | {f"{axis}{hit}": f"hit{hit}_pos{axis}" for hit in "12" for axis in "xyz"},
    {
        "time": "hit1_time",
        "hits": "num_hits",
        "total": "energy_reconstructed",
        "cases": "num_reconstruction_cases",
        "fraction": "reconstruction_fraction",
    },
    {"mm": "cm", "keV": "keV"},
    merge=_likeliest,
)

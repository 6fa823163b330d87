"""Small sets of events with known values, and the files that hold them."""

import numpy as np
import pandas as pd

NAMES = ["x1", "y1", "z1", "e1", "x2", "y2", "z2", "e2"]
ELECTRON_MASS = 510.99895


def some_table(rows=12, seed=0):
    """Sound 1332.5 keV events in mm and keV, to three decimals."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.uniform(-40, 40, (rows, 8)).round(3), columns=NAMES)
    table["e1"] = random.uniform(20, 300, rows).round(3)
    table["e2"] = (1332.5 - table["e1"]).round(3)
    return table


TABLE = some_table()


def as_text(table=TABLE, separator=",", **options):
    return table.to_csv(sep=separator, lineterminator="\n", **{"index": False} | options)


def in_cm_and_mev(table=TABLE):
    return table / [1000 if name.startswith("e") else 10 for name in table]


def assert_holds(events, table=TABLE, rtol=1e-12):
    assert events.sizes["event"] == len(table)
    for name in table:
        np.testing.assert_allclose(events[name], table[name], rtol=rtol, err_msg=name)


def tra_event(e1=200, e2=462, r1=(1, 2, 3), r2=(4, 5, -6), more=""):
    """One Compton event, in cm and keV."""
    first, second = (" ".join(map(str, hit)) for hit in (r1, r2))
    return (
        f"SE\nET CO\nID 1\n{more}CE {e2} 1.5   {e1} 0.5\n"
        f"CD {first}   .1 .1 .1   {second}   .1 .1 .1   0 0 0   0 0 0\nLA 3\n"
    )


def cones_from(source, misses, seed=0):
    """662 keV events whose θ exceeds the angle from their axis to `source` by `misses` degrees.

    `source` is a unit vector, or one for each event. Every scatter is at the origin.
    """
    random = np.random.default_rng(seed)
    between = random.uniform(40, 90, len(misses))
    sideways = np.cross(source, random.normal(size=(len(misses), 3)))
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    angle = np.radians(between)[:, None]
    second = -50 * (np.cos(angle) * source + np.sin(angle) * sideways)
    e2 = 662 / (1 + 662 / ELECTRON_MASS * (1 - np.cos(np.radians(between + misses))))
    hits = dict(zip(("x2", "y2", "z2"), second.T, strict=True))
    return pd.DataFrame({"x1": 0.0, "y1": 0.0, "z1": 0.0, "e1": 662 - e2, **hits, "e2": e2})

"""Datasets to write, made without a simulation or a solver."""

import numpy as np

from conebin.events.table import POINTING, POSITIONS, make_events
from conebin.grids.domain import Domain
from conebin.inference.variables import variables
from conebin.support.schema import label

RUN = {
    "camera": 'name = "Zoë\'s camera, =1+1"\n[layer]\nz = -2.5\n',
    "line": [661.657],
    "seed": 7,
    "sky": [{"shape": "point", "alpha": 8.0, "delta": -5.0, "flux": 1234.5, "line": 661.657}],
}


def some_events(count=300, **attrs):
    """Events with every variable that a .tra file has a place for."""
    rng = np.random.default_rng(0)
    columns = {name: rng.uniform(-50, 50, count) for name in POSITIONS}
    columns["e1"] = rng.uniform(20, 300, count)
    columns["e2"] = 661.657 - columns["e1"]
    columns["time"] = 1835478000 + np.sort(rng.uniform(0, 100, count))
    columns["hits"] = rng.integers(2, 6, count, dtype=np.int32)
    columns["true_energy"] = np.full(count, 661.657)
    longitude, latitude, true_alpha, true_delta = rng.uniform(0, 80, (4, count))
    columns |= {"true_alpha": true_alpha, "true_delta": true_delta}
    columns |= zip(POINTING, (longitude + 90, 0 * latitude, longitude, latitude), strict=True)
    return make_events(columns, **attrs)


def with_sources(images, *positions):
    """The images with a source list."""
    dims = ("x", "y", "z") if "x" in images.dims else ("alpha", "delta")
    columns = dict(zip(dims, np.reshape(positions, (-1, len(dims))).T.astype(float), strict=True))
    columns["counts"] = 1000.0 / np.arange(1, len(positions) + 1)
    columns["position_error"] = np.full(len(positions), 0.5)
    columns["fluence"] = np.full(len(positions), np.nan)
    listed = images.assign({f"source_{key}": ("source", each) for key, each in columns.items()})
    listed = listed.assign_attrs(threshold=4.0, notes=[], extended=False)
    return label(listed, variables(Domain.from_dataset(images)))

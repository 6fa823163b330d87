"""The operator of a response cube on the occupied bins."""

from typing import Any

import numpy as np

from conebin.arrays import Index, Matrix
from conebin.errors import InputError, did_you_mean
from conebin.estimation import kernels
from conebin.estimation.operator import DenseOperator, Operator, row_parts
from conebin.parallel import thread_map

ENGINES = ("auto", "memory", "dask")

FLOOR = 1e-10
"""Empty cells of a covered pixel's column are raised to this, so that no event is impossible."""


def cube_operator(probability: Any, occupied: Index, *, engine: str = "auto") -> Operator:
    """The operator of `probability` (columns, all bins; NumPy or Dask) on the `occupied` bins."""
    if engine not in ENGINES:
        raise InputError(f"Unknown --engine {engine!r}. {did_you_mean(engine, ENGINES)}")
    occupied = np.arange(probability.shape[1])[occupied]
    return DenseOperator(occupied_part(np.asarray(probability), occupied))


def occupied_part(cube: Matrix, occupied: Index) -> Matrix:
    """cube[:, occupied] transposed and floored. Columns that are zero in all bins stay zero."""
    cube = np.ascontiguousarray(cube, dtype=np.float32)
    floors = np.float32(FLOOR) * kernels.nonzero_rows(cube)
    out = np.empty((occupied.size, cube.shape[0]), np.float32)
    thread_map(
        lambda rows: kernels.take_bins(cube, occupied[rows], floors, out[rows]),
        row_parts(*out.shape),
    )
    return out

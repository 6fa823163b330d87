"""The operator of a response cube on the occupied bins, in memory or on Dask."""

import logging
from typing import Any

import numpy as np

from conebin.estimation.operator import Operator
from conebin.estimation.packed import PackedOperator
from conebin.support.arrays import Index
from conebin.support.errors import one_of
from conebin.support.limits import available_memory, format_bytes, require_memory
from conebin.support.parallel import active_client

logger = logging.getLogger(__name__)

ENGINES = ("auto", "memory", "dask")

MEMORY_SHARE = 0.4
"""The part of free memory that the operator may take. Solves and the source list need more."""

MAX_BYTES_BESIDE_CLUSTER = 1_000_000_000
"""With a cluster at hand, anything larger stays there: the client may be a login node."""


def cube_operator(probability: Any, occupied: Index, *, engine: str = "auto") -> Operator:
    """The operator of `probability` (columns, all bins; NumPy or Dask) on the `occupied` bins."""
    engine = one_of(engine, ENGINES, "--engine")
    columns, all_bins = probability.shape
    occupied = np.arange(all_bins)[occupied]
    size = 4 * columns * occupied.size  # Packing saves most of this, unless few cells are empty.
    if engine == "memory":
        require_memory(size, "the response on the occupied bins", "Use --engine dask.")
    elif engine == "auto":
        engine = _choose_engine(size, is_lazy=not isinstance(probability, np.ndarray))
    if engine == "memory" and isinstance(probability, np.ndarray):
        return PackedOperator(probability, occupied)

    from conebin.estimation.blocks import ColumnBlocks
    from conebin.estimation.dask_operator import DaskOperator

    blocks = ColumnBlocks(probability, occupied, keep=engine == "dask")
    return DaskOperator(blocks) if engine == "dask" else PackedOperator.side_by_side(blocks)


def _choose_engine(size: int, *, is_lazy: bool) -> str:
    room = MEMORY_SHARE * available_memory()
    if is_lazy and active_client() is not None:
        room = min(room, MAX_BYTES_BESIDE_CLUSTER)
    if size <= room:
        return "memory"
    logger.info(
        "The response takes %s on the occupied bins, so the solve runs on Dask "
        "(--engine memory changes that).",
        format_bytes(size),
    )
    return "dask"

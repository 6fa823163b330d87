"""How large a response without a fixed cube may grow before it does without a matrix."""

import xarray as xr

from conebin.support.limits import require_memory

MAX_CELLS = 120_000_000
"""A matrix is kept up to this many cells (480 MB). Past that, rows are computed in each pass."""

_BYTES_PER_EVENT = 700


def affordable_pixels(events: int, fewest: int, most: int) -> int:
    """As many pixels as leave room for a matrix, within `fewest` and `most`."""
    return min(max(MAX_CELLS // events, fewest), most)


def dense_rows(columns: int) -> int:
    """The most rows for which a matrix is kept."""
    return MAX_CELLS // columns


def keeps_matrix(rows: int, columns: int) -> bool:
    """Free memory never decides this, or results would depend on it. A shortage is refused."""
    if rows > dense_rows(columns):
        return False
    # Float32, and as much again for the columns that a solver copies out.
    what = f"a response of {rows:,} bins × {columns:,} pixels"
    require_memory(8.0 * rows * columns, what, "Use a smaller --field, or fewer --voxels.")
    return True


def held_events(events: xr.Dataset) -> xr.Dataset:
    """All of them in memory, for a response that needs each on its own."""
    count = events.sizes["event"]
    remedy = "Use a machine with more, or choose fewer with --time or --first."
    require_memory(_BYTES_PER_EVENT * count, f"imaging {count:,} events one by one", remedy)
    return events.compute()

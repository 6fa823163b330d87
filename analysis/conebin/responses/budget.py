"""How large the matrix of a model without a fixed cube may grow."""

from conebin.support.limits import require_memory

MAX_CELLS = 120_000_000
"""Events are binned or thinned, and pixels chosen, to stay within this many cells (480 MB)."""
FEWEST_BINS = 20_000
"""A grid with very many pixels still gets this many bins, if the memory is there."""


def affordable_pixels(events: int, fewest: int, most: int) -> int:
    """As many pixels as leave a bin to each event, within `fewest` and `most`."""
    return min(max(MAX_CELLS // events, fewest), most)


def affordable_bins(events: int, pixels: int, remedy: str) -> int:
    """The most bins for these pixels. Refuses a matrix that memory cannot hold."""
    bins = min(events, max(MAX_CELLS // pixels, FEWEST_BINS))
    # Float32, and as much again for the columns that a solver copies out.
    require_memory(8.0 * bins * pixels, f"a response of {bins:,} bins × {pixels:,} pixels", remedy)
    return bins

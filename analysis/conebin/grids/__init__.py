"""Image grids (pixels u) and data spaces (bins v)."""

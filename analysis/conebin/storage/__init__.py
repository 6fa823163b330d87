"""Zarr stores that appear whole or not at all, and the cache of responses."""

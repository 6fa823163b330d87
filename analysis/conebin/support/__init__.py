"""Errors, limits, progress, threads and Dask, and text: what every other part uses."""

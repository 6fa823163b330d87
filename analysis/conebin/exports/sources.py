"""The source list of an images dataset, as a table of its own."""

import xarray as xr

from conebin.inference.report import source_table


def source_list(images: xr.Dataset) -> xr.Dataset:
    """The columns of `source_table`, with their units and the images' attributes."""
    table = source_table(images)
    columns = {name: images[f"source_{name}"].variable for name in table.columns}
    return xr.Dataset(columns, {"source": table.index.values}, images.attrs | {"kind": "sources"})

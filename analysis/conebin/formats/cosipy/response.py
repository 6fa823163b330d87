"""cosipy's detector response as a labelled dataset, whose areas stay on disk."""

import math
import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from conebin.formats.cosipy.axes import has_group, opened, own_array, read_axes
from conebin.formats.reading import Reading
from conebin.storage.store import is_store, load_store
from conebin.support.errors import InputError
from conebin.support.schema import Variable, label
from conebin.support.typed import in_home

INSTRUMENT = "cosi"
DIMS = {
    "NuLambda": "source_pixel",
    "Ei": "true_energy",
    "Pol": "polarisation",
    "Em": "energy",
    "Phi": "theta",
    "PsiChi": "axis_pixel",
}
VARIABLES = {
    "area": Variable("effective area", "cm²"),
    "true_energy_edge": Variable("energy of the photon", "keV"),
    "energy_edge": Variable("measured energy", "keV"),
    "theta_edge": Variable("Compton angle", "deg"),
}
_VERSION = 2
_CHUNK_BYTES = 8 << 20


def cosi_response(given: Any) -> xr.Dataset | None:
    """From cosipy's file, a converted copy of one, or a dataset. None for anything else."""
    if isinstance(given, str | os.PathLike):
        if is_store(given):
            given = load_store(given, lazy=True)
        elif is_response_file(path := in_home(given)):
            given = read_response(path)
        elif path.suffix.lower() == ".nc" and path.is_file():
            from conebin.formats.netcdf import read_netcdf, recorded_attrs

            if (attrs := recorded_attrs(path) or {}).get("instrument") == INSTRUMENT:
                given = read_netcdf(path, attrs)
    is_ours = isinstance(given, xr.Dataset) and given.attrs.get("instrument") == INSTRUMENT
    return given if is_ours and given.attrs["kind"] == "response" else None


def is_response_file(path: Path) -> bool:
    return has_group(path, "DRM")


def read_response(path: Path) -> xr.Dataset:
    """`area` lies over `DIMS`. Its directions are HEALPix pixels in the spacecraft's axes."""
    import dask.array as da

    with opened(path) as (file, reading):
        group, name = file["DRM"], reading.name
        if (version := group.attrs.get("VERSION", 1)) != _VERSION:
            raise InputError(
                f"{name}: a COSI response of version {version} is not supported. Make one of "
                f"version {_VERSION} from its .rsp file, with cosipy's RspConverter."
            )
        axes = read_axes(group["AXES"], name, [each for each in DIMS if each != "Pol"], ["Pol"])
        source, axis = axes["NuLambda"], axes["PsiChi"]
        if {source.frame, axis.frame} - {"camera", ""}:
            raise InputError(
                f"{name}: a response in {axis.frame} coordinates is not supported. Give the "
                "detector response, in the spacecraft's."
            )
        shape, factors = own_array(group["COUNTS"], name).shape, np.ravel(group["EFF_AREA"])
        if shape != tuple(each.bins for each in axes.values()) or len(factors) != axes["Ei"].bins:
            raise InputError(f"{name}: COUNTS or EFF_AREA does not fit the axes. Copy it again.")
        if (unit := group.attrs.get("UNIT", "cm2")) not in ("cm2", b"cm2"):
            raise InputError(f"{name}: areas in {unit} are not supported, only in cm2.")
        reading.check_size(4 * math.prod(shape) // source.bins, 1 << 40)
    step = max(_CHUNK_BYTES * source.bins // (4 * math.prod(shape)), 1)
    factors = factors.reshape([-1 if each == "Ei" else 1 for each in axes]).astype(np.float32)
    area = da.map_blocks(
        partial(_read_block, path.resolve(), name, factors, path.stat().st_mtime_ns),
        chunks=da.core.normalize_chunks([step if k == "NuLambda" else -1 for k in axes], shape),
        meta=np.empty((0,) * len(shape), np.float32),
    )
    response = xr.Dataset(
        {"area": ([DIMS[each] for each in axes], area)},
        {f"{DIMS[each]}_edge": axes[each].edges for each in ("Ei", "Em", "Phi")},
        {
            "kind": "response",
            "instrument": INSTRUMENT,
            "source_order": source.order,
            "axis_order": axis.order,
            "inputs": [name],
        },
    ).transpose(*DIMS.values(), ..., missing_dims="ignore")
    response["area"].encoding["chunks"] = response["area"].data.chunksize
    return label(response, VARIABLES)


def _read_block(
    path: Path, name: str, factors: np.ndarray, modified: int, block_info: Any = None
) -> np.ndarray:
    """`modified` keeps Dask from taking a rewritten file for the old one."""
    import h5py
    import hdf5plugin  # noqa: F401  It registers the filter that COUNTS is compressed with.

    region = tuple(slice(*ends) for ends in block_info[None]["array-location"])
    with Reading(name).library("HDF5", path), h5py.File(path, "r", locking=False) as file:
        return np.multiply(file["DRM/COUNTS"][region], factors, dtype=np.float32)


def summarise_response(response: xr.Dataset) -> dict[str, Any]:
    """What `conebin info` says. Only the first source pixel is read."""
    first = response["area"][0].compute().astype(float)
    edges = response["true_energy_edge"].values.tolist()
    areas = first.sum([dim for dim in first.dims if dim != "true_energy"]).values.tolist()
    return {
        "kind": "response",
        "format": "COSI",
        "inputs": response.attrs["inputs"],
        "shape": dict(response["area"].sizes),
        "frame": "camera",
        "energy_edges": response["energy_edge"].values.tolist(),
        "areas": [
            {"low": low, "high": high, "area": area}
            for low, high, area in zip(edges, edges[1:], areas, strict=False)
        ],
    }

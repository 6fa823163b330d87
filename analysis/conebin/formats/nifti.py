"""Volumes as NIfTI, which medical viewers open."""

import logging
from pathlib import Path

import numpy as np
import xarray as xr

from conebin.formats.tables.as_rows import ascii_units
from conebin.grids.domain import Domain
from conebin.grids.regrid import on_whole_grid
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_DESCRIPTION_BYTES = 79


def write_nifti(images: xr.Dataset, path: Path) -> None:
    """The first method's intensity. Lines or nuclides lie along a fourth axis."""
    import nibabel

    images = on_whole_grid(images)
    domain = Domain.from_dataset(images)
    flat = domain.grid.flat
    if not flat.sliced:
        raise InputError("NIfTI holds volumes, and these images are of the sky. Save as .fits.")
    intensity = images["intensity"].isel(method=0).transpose(*domain.dims)
    method = intensity["method"].item()
    if images.sizes["method"] > 1:
        logger.info("NIfTI holds one image, so this is that of %s, the first method.", method)
    planes = flat.raster(intensity.values.reshape(domain.planes, -1)).astype(np.float32)

    affine = np.diag([*(ruler.step for ruler in flat.rulers), 1.0])
    affine[:3, 3] = [ruler.centres[0] for ruler in flat.rulers]
    image = nibabel.Nifti1Image(np.moveaxis(planes, 0, -1) if domain.axes else planes[0], affine)
    # Viewers differ in which of the two forms they read.
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm")
    words = [f"conebin {method}", f"{ascii_units(intensity.attrs.get('units', ''))} per voxel"]
    words += [domain.describe(plane) for plane in range(domain.planes) if domain.axes]
    image.header["descrip"] = "; ".join(words).encode("ascii", "replace")[:_DESCRIPTION_BYTES]
    nibabel.save(image, path)

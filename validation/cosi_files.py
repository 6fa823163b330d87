"""A made-up telescope in COSI's files: its response, an orbit, events and binned data.

Events are drawn from the telescope's formula and never from its response file, so they test the
pixels, the rotations and the interpolation too.
"""

from pathlib import Path
from typing import Any

import astropy_healpix as hp
import h5py
import hdf5plugin
import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ndtr

from conebin.support.arrays import Matrix, Vector

BAND = (500.0, 520.0)
ALTITUDE, PERIOD, LIVE = 550.0, 5700.0, 0.8
Run = dict[str, Any]


def area_density(source: Matrix, axis: Matrix) -> Vector:
    """cm²/sr of the cone's axis, both in the spacecraft's axes. It has no symmetry."""
    cosine = np.sum(source * axis, axis=-1)
    return (1 + 0.5 * source[..., 2]) * (1 + 0.5 * axis[..., 0]) * (1 + cosine) ** 2


def vector(longitude: float, latitude: float) -> Vector:
    lon, lat = np.radians([longitude, latitude])
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _axes(group: h5py.Group, axes: dict[str, Any], order: str, frame: str) -> None:
    for number, (label, edges) in enumerate(axes.items()):
        is_sky = isinstance(edges, int)
        group[str(number)] = np.arange(12 * edges**2 + 1) if is_sky else edges
        own = {"nside": edges, "scheme": order.upper(), "coordsys": frame} if is_sky else {}
        group[str(number)].attrs.update(own, label=label)


def write_response(path: Path, nside: int, layers: int, sigma: float, order: str = "ring") -> None:
    """θ misses the true angle by a Gaussian of `sigma` degrees."""
    pixels, edges = 12 * nside**2, np.linspace(0, 180, layers + 1)
    centres = np.column_stack(hp.healpix_to_xyz(np.arange(pixels), nside, order=order))
    spread = np.diff(ndtr((edges[:, None] - np.arange(1801) / 10) / sigma), axis=0).astype("f4")
    with h5py.File(path, "w") as file:
        group = file.create_group("DRM")
        group.attrs.update(VERSION=2, UNIT="cm2")
        axes = {"NuLambda": nside, "Ei": BAND, "Em": BAND, "Phi": edges, "PsiChi": nside}
        _axes(group.create_group("AXES"), axes, order, "spacecraftframe")
        group["EFF_AREA"] = [4 * np.pi / pixels / 1e4]
        shape = (1, 1, layers, pixels)
        counts = group.create_dataset(
            "COUNTS", (pixels, *shape), "u4", chunks=(1, *shape), **hdf5plugin.Bitshuffle()
        )
        for pixel, source in enumerate(centres):
            tenths = np.rint(10 * np.degrees(np.arccos((centres @ source).clip(-1, 1))))
            density = (1e4 * area_density(source, centres)).astype("f4")
            counts[pixel, 0, 0] = np.rint(spread[:, tenths.astype(int)] * density).astype("u4")


def attitude(time: Vector) -> Rotation:
    """From the spacecraft's axes to galactic ones. Its z stays 20° from the zenith."""
    return _orbit(time) * Rotation.from_euler("xz", [20, 35], degrees=True)


def _orbit(time: Vector) -> Rotation:
    turn = Rotation.from_rotvec(np.outer(2 * np.pi * time / PERIOD, [0, 1, 0]))
    return Rotation.from_euler("xz", [50, 110], degrees=True) * turn


def write_orbit(path: Path, seconds: float, rows: int = 400) -> None:
    """It is live for `LIVE` of the time, and not at all in the second tenth of the run."""
    time = np.linspace(0, seconds, rows + 1)

    def angles(vectors: Matrix) -> Matrix:
        return np.degrees([np.arcsin(vectors[:, 2]), np.arctan2(vectors[:, 1], vectors[:, 0])])

    x, z = (angles(attitude(time).apply(each)) for each in np.eye(3)[::2])
    zenith = angles(_orbit(time).apply([0, 0, 1]))
    live = LIVE * seconds / rows * (np.arange(rows + 1) * 10 // rows != 1)
    table = np.column_stack([time, *x, *z, np.full(rows + 1, ALTITUDE), *zenith, live])
    lines = ["OG " + " ".join(map(str, row)) for row in table]
    path.write_text("\n".join(["Type OrientationsGalactic", *lines, "EN\n"]))


def observe(
    place: tuple[float, float], flux: float, seconds: float, sigma: float, seed: int
) -> Run:
    """The events of a source at this galactic place, with this many photons/cm²/s."""
    random, most = np.random.default_rng(seed), 9.0
    count = random.poisson(flux * seconds * LIVE * 4 * np.pi * most)
    time, axis = np.sort(random.uniform(0, seconds, count)), random.normal(size=(count, 3))
    axis /= np.linalg.norm(axis, axis=1, keepdims=True)
    source = attitude(time).inv().apply(vector(*place))
    theta = np.degrees(np.arccos(np.sum(source * axis, axis=1))) + random.normal(0, sigma, count)
    from_nadir = np.arccos(_orbit(time).apply([0, 0, -1]) @ vector(*place))
    kept = (
        (random.uniform(0, most, count) < area_density(source, axis))
        & (from_nadir > np.arcsin(6378 / (6378 + ALTITUDE)))
        & (time * 10 // seconds != 1)
        & (np.abs(theta - 90) < 90)
    )
    return {"time": time[kept], "axis": axis[kept], "theta": theta[kept], "seconds": seconds}


def write_events(path: Path, run: Run) -> None:
    x, y, z = run["axis"].T
    with h5py.File(path, "w") as file:
        file["TimeTags"], file["Energies"] = run["time"], np.full(len(x), 511.0)
        file["Phi"] = np.radians(run["theta"])
        file["Psi local"], file["Chi local"] = np.arccos(z), np.arctan2(y, x)


def write_binned(
    path: Path, run: Run, nside: int, layers: int, frame: str = "galactic", dense: bool = False
) -> None:
    axis = attitude(run["time"]).apply(run["axis"]) if frame == "galactic" else run["axis"]
    counts = np.zeros((1, 1, layers, 12 * nside**2))
    pixels = hp.xyz_to_healpix(*axis.T, nside, order="ring")
    np.add.at(counts[0, 0], ((run["theta"] * layers / 180).astype(int), pixels), 1)
    axes = {"Time": [0, run["seconds"]], "Em": BAND, "Phi": np.linspace(0, 180, layers + 1)}
    with h5py.File(path, "w") as file:
        _axes(file.create_group("hist/axes"), axes | {"PsiChi": nside}, "ring", frame)
        file["hist"].attrs["format"] = "dense" if dense else "coo"
        if dense:
            file["hist/contents"] = np.pad(counts, 1)
            return
        entries = {"coords": np.argwhere(counts).T, "data": counts[counts > 0]}
        file.create_group("hist/contents").update(entries, shape=counts.shape)

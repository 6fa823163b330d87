"""COSI's response against cosipy, and against known sources.

python -m validation.cosi peer FOLDER   # with the test files of cosipy's repository
python -m validation.cosi large         # a response of 2.3 GB, in a process of its own
python -m validation.cosi sources 570   # the misses and the pulls of many sources
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from benchmarks.peer import run_peer
from validation import cosi_files as files

import conebin as cb
from conebin.formats.cosipy.binned import read_cubes
from conebin.grids.directions import separation, to_vector
from conebin.responses.cosi.pixels import Pixels
from conebin.responses.cosi.response import CosiResponse
from conebin.responses.projection import Framing, Observation

PLACES = [(184.56, -5.79), (230.0, 30.0), (212.0, -55.0), (100.0, 20.0), (300.0, -40.0), (20, 60)]
BANDS = [(0, 10), (1, 3), (5, 6), (7, 10)]
"""Edges of the test response's bins."""


def peer(work: Path, folder: str) -> bool:
    """Counts in the spacecraft's bins, for N(E) = E⁻²/keV/cm²/s."""
    path, orbit = Path(folder) / "test_full_detector_response.h5", work / "orbit.ori"
    files.write_orbit(orbit, files.PERIOD, rows=2000)
    names = ("DC3-3mo-arbitrary-10s.fits", "polarization_ori.ori")
    cases = {str(each): PLACES for each in (*(Path(folder) / name for name in names), orbit)}
    run_peer(Path(__file__).with_name("cosi_peer.py"), work / "peer.npy", path, json.dumps(cases))
    expected = np.load(work / "peer.npy").reshape(len(cases), len(PLACES), 10, 30, 12)

    response = CosiResponse(cb.load(path))
    edges, worst = response.response["energy_edge"].values, 0.0
    files.write_binned(work / "b.h5", files.observe((0, 0), 1, 9, 1, 0), 1, 30, "spacecraftframe")
    for orientation, theirs in zip(cases, expected, strict=True):
        data = read_cubes({"counts": work / "b.h5", "orientation": orientation})
        data = data.isel(energy=[0] * 10).assign_coords(energy_edge=edges)
        data["counts"][:] = 1
        del data.attrs["span"]
        totals, shapes = [], []
        for first, last in BANDS:
            energies = response.energies(data, None, (edges[first], edges[last]))
            projection = response.project(Observation(data, "galactic", energies), Framing())
            for place, cube in zip(PLACES, theirs[:, first:last].sum(axis=1), strict=True):
                source, flux = to_vector(*place), 1 / edges[first] - 1 / edges[last]
                ours = (
                    flux * projection.sensitivity_at(source) * projection.columns_at(source[None])
                )
                if not cube.any():
                    totals.append(float(ours.any()))
                    continue
                totals.append(ours.sum() / cube.sum() - 1)
                shapes.append(np.abs(ours - cube.T.ravel()).sum() / cube.sum())
        worst = max(worst, most := np.abs(totals).max())
        print(
            f"{Path(orientation).name}: totals within {most:.3%}, Σ|difference| of the bins within "
            f"{max(shapes):.2%}; {len(totals) - len(shapes)} of {len(totals)} behind the Earth"
        )
    return worst < 0.01


def large(work: Path, seconds: str = "60") -> bool:
    place, flux = (120.0, 25.0), 40_000 / 20 / float(seconds)
    files.write_response(work / "response.h5", 16, 60, 3.0)
    files.write_orbit(work / "orbit.ori", float(seconds))
    files.write_events(work / "events.h5", files.observe(place, flux, float(seconds), 3.0, 0))
    print(f"The response holds {cb.load(work / 'response.h5').nbytes / 1e9:.2f} GB.")
    peaks = []
    for command in (
        "convert response.h5 response.zarr",
        "image events.h5 --response response.h5 --orientation orbit.ori --frame galactic -o a.zarr",
    ):
        arguments = [sys.executable, "-m", "conebin", *command.split()]
        _, status, usage = os.wait4(subprocess.Popen(arguments, cwd=work).pid, 0)
        peaks.append(np.inf if status else usage.ru_maxrss * 1024 / 1e9)
        print(f"{command}: {peaks[-1]:.2f} GB, {usage.ru_utime + usage.ru_stime:.0f} s of CPU")
    found = cb.source_table(cb.load(work / "a.zarr"))
    miss = separation(to_vector(found["alpha"].iloc[0], found["delta"].iloc[0]), to_vector(*place))
    print(
        f"{len(found)} found; {miss:.2f}° off, with {found['flux'].iloc[0] / flux:.3f} of the flux"
    )
    is_placed = miss < 2 * found["position_error"].iloc[0]
    return bool(max(peaks) < 1 and is_placed and abs(found["flux"].iloc[0] / flux - 1) < 0.05)


def sources(work: Path, duration: str = "570", runs: str = "20") -> bool:
    """Of some 2,000 events each, over so many seconds of an orbit, with a response of nside 8."""
    files.write_response(work / "response.h5", 8, 30, 5.0)
    files.write_orbit(work / "orbit.ori", seconds := float(duration))
    random, rows, flux = np.random.default_rng(0), [], 140 / seconds
    while len(rows) < int(runs):
        place = random.uniform(0, 360), np.degrees(np.arcsin(random.uniform(-1, 1)))
        if len((run := files.observe(place, flux, seconds, 5.0, len(rows)))["time"]) < 500:
            continue
        files.write_events(work / "events.h5", run)
        events = cb.read_events(work / "events.h5", orientation=work / "orbit.ori")
        images = cb.reconstruct(events, work / "response.h5", frame="galactic", methods="mle")
        first = (found := cb.source_table(images)).iloc[0]
        miss = separation(to_vector(first["alpha"], first["delta"]), to_vector(*place))
        pull = (first["flux"] - flux) / first["flux_error"]
        rows.append((len(found), miss, miss < first["position_error"], first["flux"] / flux, pull))
    listed, misses, inside, ratios, pulls = np.transpose(rows)
    print(
        f"One source in {np.sum(listed == 1)} of {runs}. Median miss {np.median(misses):.2f}°,"
        f" {inside.mean():.0%} inside the 68% radius. Flux {ratios.mean():.3f} of the truth, pulls "
        f"{pulls.mean():.2f} ± {pulls.std():.2f}. Along each axis, the misses are "
        f"{np.sqrt(np.mean(misses**2) / 2) / Pixels(768).width:.3f} of a pixel."
    )
    return bool(abs(ratios.mean() - 1) < 0.03)


if __name__ == "__main__":
    check = {"peer": peer, "large": large, "sources": sources}[sys.argv[1]]
    with TemporaryDirectory() as temporary:
        sys.exit(not check(Path(temporary), *sys.argv[2:]))

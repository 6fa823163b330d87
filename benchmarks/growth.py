"""How the time and peak memory of whole commands grow with ten times the job.

Run as `python -m benchmarks.growth [JOB ...]`. Each job runs once unmeasured, to fill the caches.
Its inputs are tables with no record of a simulation. Start-up is part of both sides, so the last
column leaves it out: it is the ratio of the seconds beyond importing the pipeline.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from benchmarks.release import work
from validation.known_files import data_folder

import conebin as cb
from conebin.cameras.load import load_camera
from conebin.events.table import ENERGIES, POSITIONS
from conebin.responses.cube.cached import cached_response

CONE = "--response cone --centre 4,0"
VOLUME = "--response cone --volume=-40:40,-40:40,60:140 --voxels"
# Each job's usual command, and then what has grown with its command.
JOBS = {
    "cube": {
        "": "image 100000.parquet --camera reference",
        "events": "image 1000000.parquet --camera reference",
        "pixels": "image 100000.parquet --camera reference --binning pixels.toml",
    },
    "cone": {
        "": f"image 20000.parquet {CONE} --field 20",
        "events": f"image 200000.parquet {CONE} --field 20",
        "field's area": f"image 20000.parquet {CONE} --field 63",
    },
    "camera-file": {
        "": "image 20000.parquet --camera camera.toml --field 20",
        "events": "image 200000.parquet --camera camera.toml --field 20",
        "field's area": "image 20000.parquet --camera camera.toml --field 63",
    },
    "healpix": {
        "": "image 20000.parquet --response cone --healpix 8",
        "events": "image 200000.parquet --response cone --healpix 8",
        "pixels (16×)": "image 20000.parquet --response cone --healpix 32",
    },
    "volume": {
        "": f"image near-5000.parquet {VOLUME} 12,12,12",
        "events": f"image near-50000.parquet {VOLUME} 12,12,12",
        "voxels": f"image near-5000.parquet {VOLUME} 26,26,26",
    },
    "lines": {
        "": f"image Cs-137.parquet {CONE} --field 20 --line all",
        "bands, and events": f"image nuclides.parquet {CONE} --field 20 --line all",
    },
    "observations": {
        "": "image 1.toml --camera reference",
        "observations": "image 10.toml --camera reference",
    },
    "convert": {
        "": "convert hits-1.parquet ordered.zarr --camera czt.toml",
        "hits": "convert hits-10.parquet ordered.zarr --camera czt.toml",
    },
    "measure": {
        "": "measure 20000.parquet --camera reference",
        "events": "measure 200000.parquet --camera reference",
    },
}


def write_inputs(folder):
    def table(sky, events):
        simulated = cb.simulate("reference", sky, events=events, seed=1)
        return simulated[[*POSITIONS, *ENERGIES]].to_dataframe()

    far = table(cb.point(0, 0) + cb.point(8, 0), 1_000_000)
    near = table(cb.point(5, 0, distance=100), 50_000)
    nuclides = cb.point(0, 0, line="Cs-137") + cb.point(8, 0, line="Co-60")
    nuclides += cb.point(4, 6, line="Ba-133") + cb.point(4, -6, line="Na-22")
    tables = {
        **{count: far[:count] for count in (20_000, 100_000, 200_000, 1_000_000)},
        **{f"part-{k}": far[2_000 * k :][:2_000] for k in range(10)},
        **{f"near-{count}": near[:count] for count in (5_000, 50_000)},
        "Cs-137": far[:3_000],
        "nuclides": table(nuclides, 30_000),
    }
    hits = pd.read_csv(data_folder() / "geant4/czt_sky.csv.gz")
    events, seconds = hits["event"].max() + 1, hits["time_s"].max() + 1
    copies = [
        hits.assign(event=hits["event"] + k * events, time_s=hits["time_s"] + k * seconds)
        for k in range(10)
    ]
    for name, each in (tables | {"hits-1": hits, "hits-10": pd.concat(copies)}).items():
        each.to_parquet(folder / f"{name}.parquet", index=False)

    for count in (1, 10):
        parts = (f'[[observation]]\nevents = "part-{k}.parquet"\n' for k in range(count))
        (folder / f"{count}.toml").write_text("".join(parts))
    (folder / "pixels.toml").write_text("[image]\npixels = 149\nfield = 60\n")
    (folder / "czt.toml").write_text((data_folder() / "geant4/czt.toml").read_text())
    # Any change makes it a camera with no cube of its own.
    other = load_camera("reference").model_copy(update={"window": 2.5})
    (folder / "camera.toml").write_text(other.to_toml())


def main(jobs):
    ours = work()
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        if "cube" in jobs:
            cached_response("reference", binning=Path(folder, "pixels.toml"))

        def run(command):
            return ours.conebin(*command.split(), "--overwrite", folder=folder)

        start_up = min(ours.python("-c", "import conebin.imaging.pipeline") for _ in range(2))
        print(f"{'':<26}{'seconds':>8}{'ratio':>7}{'MB':>7}{'ratio':>7}{'beyond start-up':>17}")
        for job in jobs:
            run(JOBS[job][""])
            usual = run(JOBS[job][""])
            print(f"{job:<26}{usual.seconds:8.1f}{usual.peak / 1e6:14.0f}", flush=True)
            for grown, command in list(JOBS[job].items())[1:]:
                large = run(command)
                work_done = [max(each.seconds - start_up.seconds, 0.1) for each in (large, usual)]
                print(
                    f"{f'  10× the {grown}':<26}{large.seconds:8.1f}"
                    f"{large.seconds / usual.seconds:7.1f}{large.peak / 1e6:7.0f}"
                    f"{large.peak / usual.peak:7.1f}{work_done[0] / work_done[1]:17.1f}",
                    flush=True,
                )


if __name__ == "__main__":
    main(sys.argv[1:] or list(JOBS))

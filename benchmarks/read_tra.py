"""Reading MEGAlib .tra files, against cosipy's reader: `python -m benchmarks.read_tra`.

The file is made here, in the form of COSI's data, which is all that cosipy reads: Compton events
only, each with its pointing and hits. Both sides run warm, on one thread, and keep their best of
three. cosipy also turns each cone's axis into galactic coordinates, so our time includes that.

The last row gives what a file costs: many small ones against one that holds all their events.
"""

import gzip
import json
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from benchmarks.peer import PeerUnavailable, run_peer

from conebin.events.poses import attitudes
from conebin.events.table import cone_axes, cone_cosines
from conebin.formats.read import read_events
from conebin.grids.directions import to_angles

EVENTS = 100_000
REPEATS = 3
FILES, EVENTS_A_FILE = 2_000, 100


def tra_text(events: int) -> str:
    random = np.random.default_rng(0)
    lines = []
    for number in range(events):
        hits = random.integers(2, 5)
        places = [" ".join(f"{v:.2f}" for v in at) for at in random.uniform(-90, 90, (hits, 3))]
        deposits = np.append(random.uniform(30, 150), random.uniform(150, 400, hits - 1))
        error = "0.0288675 0.0288675 0.0288675"
        lines += [
            f"SE\nET CO\nID {number}\nTI {1835478000 + number / 470:.9f}",
            f"GX 41.8823 73.0952\nGZ 221.882 16.9048\nSQ {hits}",
            f"CT {random.random():.6g} {random.random():.6g}\nTL 1\nTE {deposits[0]:.6g}",
            f"CE {deposits[1:].sum():.6g} {random.random():.6g}   {deposits[0]:.6g} 0.514657",
            f"CD {places[0]}   {error}   {places[1]}   {error}   0 0 0   0 0 0\nLA 0.3",
            *(f"CH {k} {places[k]} {deposits[k]:.6g} 0 {error} 0.44 1e+15" for k in range(hits)),
        ]
    return "\n".join([*lines, "EN\n"])


def ours(path: Path) -> dict[str, float]:
    seconds = []
    for _ in range(REPEATS + 1):
        start = time.perf_counter()
        events = read_events(path)
        theta = np.arccos(cone_cosines(events))
        _, latitude = to_angles(np.einsum("nij,nj->ni", attitudes(events), cone_axes(events)))
        seconds.append(time.perf_counter() - start)
    return {"seconds": min(seconds), "theta": theta.mean(), "latitude": np.abs(latitude).mean()}


def cost_of_a_file(folder: Path) -> str:
    records = tra_text(FILES * EVENTS_A_FILE).removesuffix("EN\n").split("SE\n")[1:]
    paths = [folder / f"part{k}.tra" for k in range(FILES)]
    for k, path in enumerate(paths):
        part = records[k * EVENTS_A_FILE : (k + 1) * EVENTS_A_FILE]
        path.write_text("SE\n".join(["Type tra\n", *part]) + "EN\n")
    (whole := folder / "whole.tra").write_text("SE\n".join(["Type tra\n", *records]) + "EN\n")
    many, one = (
        min(timeit.repeat(partial(read_events, source), number=1, repeat=REPEATS))
        for source in (paths, whole)
    )
    work = f"Reading {FILES:,} `.tra` files of {EVENTS_A_FILE} events, against one that holds all"
    extra = f"{1e3 * (many - one) / FILES:.2f} ms a file more"
    return f"| {work} | {extra} | {many:.2f} s against {one:.2f} s |"


def main() -> None:
    text = tra_text(EVENTS).encode()
    with tempfile.TemporaryDirectory() as folder:
        for name, content in ((".tra", text), (".tra.gz", gzip.compress(text, 6))):
            path = Path(folder, f"events{name}")
            path.write_bytes(content)
            work = f"Reading `{name}`, against cosipy's reader"
            try:
                printed = run_peer(Path(__file__).with_name("peer_read_tra.py"), path, REPEATS)
            except PeerUnavailable as reason:
                print(f"| {work} | not measured | {reason} |")
                continue
            theirs, own = json.loads(printed.splitlines()[-1]), ours(path)
            for key in ("theta", "latitude"):
                np.testing.assert_allclose(own[key], theirs[key], rtol=1e-5)
            times = f"{own['seconds']:.3f} s against {theirs['seconds']:.2f} s"
            print(f"| {work} | {theirs['seconds'] / own['seconds']:.1f}× | {times} |")
        print(cost_of_a_file(Path(folder)))


if __name__ == "__main__":
    main()

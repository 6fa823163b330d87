"""Transport against Geant4: `python -m validation.geant4 SETUP DATA [FIGURE]`.

SETUP is a folder whose `observe.py` runs Geant4 on a list of boxes, once its `build` has been run.
DATA holds the cameras and the stored Geant4 observations. The fresh runs take about three
CPU-minutes, and their hits are kept in the temporary folder. Both sides' hits go through the same
ordering.
"""

import importlib
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import conebin as cb
from conebin.cameras.camera import Camera
from conebin.events.ordering import order_hits
from conebin.events.table import make_events
from conebin.simulation.weighted_events import weighted_events

CAESIUM = 661.657
POINTS = {(8, -5): 8000, (-14, 12): 4000}  # photons/cm² in reference_points
HISTORIES, ANY_ENERGY = 2_000_000, (0, 1e4)

TILTED = Camera.model_validate({
    "name": "Tilted Ge over LaBr3",
    "most_hits": 3,
    "layers": [
        {"material": "Ge", "role": "both", "size": 40, "thickness": 10, "pitch": 4, "threshold": 15,
         "depth_sigma": 0.5, "turn": [20, -15, 30], "resolution": {"constant": 3}},
        {"material": "LaBr3", "role": "absorber", "size": 60, "thickness": 15, "pitch": 6,
         "top": -25, "count": 2, "spacing": 16, "threshold": 40,
         "resolution": {"statistical": 0.8}},
    ],
})  # fmt: skip
# Camera, keV, (α, δ) and photons/cm².
FRESH = [
    ("czt", 244.7, (-70, 30), 30_000),
    ("czt", 898.0, (160, -40), 30_000),
    ("czt", 2614.5, (0, 0), 30_000),
    ("tilted", 511.0, (25, 10), 12_000),
]


def transport(camera, line, position):
    """Weighted events at any energy, as a table."""
    patch, _ = cb.point(*position).components[0].patches()
    blocks = weighted_events(camera, line, patch, HISTORIES, 1, windows=ANY_ENERGY)
    return pd.concat(pd.DataFrame({**each.columns, "weight": each.weight}) for each in blocks)


def in_window(table, camera, line):
    return table[(table.e1 + table.e2).between(*camera.energy_window(line))]


def arm_fwhm(table, position):
    """Of the events that survive a draw by weight, since the fit counts each once."""
    cut = table.weight.quantile(0.99) * np.random.default_rng(0).random(len(table))
    columns = table[table.weight > cut].drop(columns="weight")
    fit = cb.fit_arm(make_events({name: columns[name].to_numpy() for name in columns}), position)
    return fit.fwhm.item(), fit.fwhm_error.item()


def ratio(ours, theirs):
    """Of the summed weights, with both sides' counting errors."""
    errors = [np.linalg.norm(each.weight) / each.weight.sum() for each in (ours, theirs)]
    value = ours.weight.sum() / theirs.weight.sum()
    return f"{value:.3f} ± {value * np.hypot(*errors):.3f}"


def compare(name, camera, line, position, ours, theirs, axes):
    edges = np.linspace(0, 1.06 * line, 107)
    for table, label, style in (
        (theirs, "Geant4", {"fill": True, "alpha": 0.4}),
        (ours, "conebin", {}),
    ):
        areas, _ = np.histogram(table.e1 + table.e2, edges, weights=table.weight)
        axes.stairs(areas / edges[1], edges, label=label, **style)
    axes.set(title=f"{name}, {line:g} keV", xlabel="summed energy (keV)", yscale="log")
    axes.set_ylim(bottom=1e-4 * axes.get_ylim()[1])
    peaks = [in_window(each, camera, line) for each in (ours, theirs)]
    (width, _), (true_width, error) = (arm_fwhm(each, position) for each in peaks)
    return {
        "camera": name,
        "keV": line,
        "area in the window": ratio(*peaks),
        "at any energy": ratio(ours, theirs),
        "with over two hits": " / ".join(
            f"{np.average(each.hits > 2, weights=each.weight):.3f}"
            for each in peaks
            if "hits" in each
        ),
        "ARM FWHM": f"{width:.2f}° / {true_width:.2f}° ± {error:.2f}°",
    }


def blocks_of(observe, camera, *, by_pixel):
    """A box for each layer, or for each pixel.

    The set-up credits a step to the pixel at its middle, and Geant4 ends steps only at boxes. With
    whole crystals, electrons cross too few pixels: 10% of the CZT events go missing at 2.6 MeV.
    """
    blocks = []
    for placed in camera.placed:
        stack, noise = placed.stack, placed.stack.resolution
        cuts = np.array([*stack.shape[:2], 1] if by_pixel else [1, 1, 1])
        size = np.array([*stack.size, stack.thickness]) / cuts
        shifts = (np.array(list(np.ndindex(*cuts))) - (cuts - 1) / 2) * size @ placed.rotation.T
        blocks += [
            observe.Block(
                "".join(f"{symbol}{share:f}" for symbol, share in stack.substance.atoms),
                stack.substance.density,
                tuple(centre + shift),
                tuple(size),
                tuple([*stack.shape[:2], 1] // cuts),
                (noise.constant, noise.statistical, noise.proportional),
                stack.threshold,
                Rotation.from_matrix(placed.rotation),
                stack.depth_sigma or 0,
            )
            for centre in placed.slabs.centres
            for shift in shifts
        ]
    return blocks


def run_geant4(camera, line, position, fluence, by_pixel=True, **options):
    observe, random = importlib.import_module("observe"), np.random.default_rng(round(line))
    blocks, toward = blocks_of(observe, camera, by_pixel=by_pixel), observe.direction(*position)
    rays = observe.far_rays(blocks, lambda count: np.tile(toward, (count, 1)), fluence, random)
    return observe.hits(blocks, *rays, line, random, **options)


def geant4_hits(camera, line, position, fluence):
    kept = Path(
        tempfile.gettempdir(), f"geant4-{camera.fingerprint()}-{line}-{position}-{fluence}.csv"
    )
    if not kept.exists():
        run_geant4(camera, line, position, fluence).to_csv(kept, index=False)
    return pd.read_csv(kept)


def ordered(hits, event, camera):
    """A hit list as a table of events; also whether each one's first two hits are right."""
    offsets = np.append(np.flatnonzero(np.diff(hits[event], prepend=-1)), len(hits))
    order = order_hits(hits[["x", "y", "z"]], hits.energy, offsets, camera)
    counts, total = np.diff(offsets), np.add.reduceat(hits.energy.to_numpy(), offsets[:-1])
    first, second = (
        hits.iloc[order.rows[np.minimum(offsets[:-1] + k, len(hits) - 1)]].reset_index()
        for k in (0, 1)
    )
    table = pd.concat(
        [first[["x", "y", "z"]].add_suffix("1"), second[["x", "y", "z"]].add_suffix("2")], axis=1
    )
    table = table.assign(e1=first.energy, e2=total - first.energy, hits=counts)
    return table, order.codes == 0, (first.order == 0) & (second.order == 1) & (order.codes == 0)


def read(path):
    """Without the units in the columns' names."""
    return pd.read_csv(path).rename(columns=lambda name: name.split("_")[0])


def stored_areas(data, camera):
    for row in pd.read_csv(data / "reference_areas.csv").itertuples():
        ours = transport(camera, row.line_kev, (row.alpha, row.delta))
        area = in_window(ours, camera, row.line_kev).weight.sum() / row.area_cm2
        yield {
            "camera": "layered",
            "keV": row.line_kev,
            "area in the window": f"{area:.3f} ± {area * row.error_cm2 / row.area_cm2:.3f}",
            "at any energy": f"{ours.weight.sum() / row.area_at_any_energy_cm2:.3f}",
        }


def stored_points(data, camera, axes):
    theirs = read(data / "reference_points.csv.gz").assign(weight=1 / sum(POINTS.values()))
    parts = [
        transport(camera, CAESIUM, position).eval(
            f"weight = weight * {fluence / sum(POINTS.values())}"
        )
        for position, fluence in POINTS.items()
    ]
    return compare("layered", camera, CAESIUM, next(iter(POINTS)), pd.concat(parts), theirs, axes)


def stored_orders(data, camera):
    hits = read(data / "czt_sky.csv.gz").assign(order=np.load(data / "czt_sky_order.npy"))
    for known in (camera, None):
        table, _, right = ordered(hits, "event", known)
        for low, high in ((345, 367), (650, 675), (1315, 1350)):
            inside = (table.e1 + table.e2).between(low, high)
            shares = right[inside].groupby(table.hits > 2).mean()
            yield {
                "camera given": bool(known),
                "keV": f"{low} to {high}",
                "two hits": shares[False],
                "more": shares[True],
            }


def speeds(camera):
    """Effective events in the line's window for each CPU-second: ours, and Geant4's."""
    start = os.times().children_user
    hits = run_geant4(camera, CAESIUM, (0, 0), 2000, by_pixel=False, materials=2)
    seconds = os.times().children_user - start
    table, usable, _ = ordered(hits, "photon", camera)
    theirs = len(in_window(table[usable], camera, CAESIUM)) / seconds
    patch, start = cb.point(0, 0).components[0].patches()[0], time.process_time()
    weights = np.concatenate(
        [each.weight for each in weighted_events(camera, CAESIUM, patch, 4 * HISTORIES, 1)]
    )
    return weights.sum() ** 2 / (weights @ weights) / (time.process_time() - start), theirs


def main(setup, data, figure_path="geant4.png"):
    sys.path.insert(0, setup)
    data, figure = Path(data), Figure(figsize=(11, 6), layout="constrained")
    cameras = {name: cb.load_camera(data / f"{name}.toml") for name in ("layered", "czt")}
    cameras["tilted"] = TILTED
    panels = [figure.add_subplot(2, 3, k + 1) for k in range(len(FRESH) + 1)]
    rows = [
        *stored_areas(data, cameras["layered"]),
        stored_points(data, cameras["layered"], panels[0]),
    ]
    for (name, line, position, fluence), axes in zip(FRESH, panels[1:], strict=True):
        camera = cameras[name]
        table, usable, _ = ordered(geant4_hits(camera, line, position, fluence), "photon", camera)
        theirs, ours = table[usable].assign(weight=1 / fluence), transport(camera, line, position)
        rows.append(compare(name, camera, line, position, ours, theirs, axes))
    print("conebin / Geant4", pd.DataFrame(rows).fillna("").to_string(index=False), sep="\n")
    orders = pd.DataFrame(stored_orders(data, cameras["czt"])).round(3)
    print("\nThe first two hits right", orders.to_string(index=False), sep="\n")
    ours, theirs = speeds(cameras["layered"])
    print(f"\nEffective events a second: {ours:,.0f} / {theirs:.0f} = {ours / theirs:,.0f}")
    panels[0].legend(frameon=False)
    figure.supylabel("effective area (cm²/keV)")
    figure.savefig(figure_path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (3, 4) else sys.exit(__doc__)

"""Remake the manual's figures from its own examples: `python -m scripts.draw_docs [NAME...]`.

`scripts.screenshot` makes the dashboard's pictures, and `validation.geant4` its own.
"""

import argparse
import io
import tempfile
from collections.abc import Callable
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy_healpix import healpix_to_lonlat, level_to_nside, uniq_to_level_ipix
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Rectangle
from PIL import Image
from scripts.check_docs import PAGES, ROOT, Reader, steps

import conebin as cb
from conebin.views.figures.camera import camera_figure

DPI = 115
BLUE, PALE, ORANGE, GREY = "#16476e", "#b8cfe5", "#c8501e", "0.45"


def cone(_: Path) -> Figure:
    figure = Figure((7.1, 3.3), layout="constrained")
    sketch, spread = figure.subplots(1, 2, width_ratios=(3, 2))
    _draw_event(sketch)
    events = cb.simulate("reference", cb.point(0, 0), events=20_000)
    fit = cb.fit_arm(events, (0, 0))
    ends = fit.centre.item() + fit.fwhm.item() * np.array([-0.5, 0.5])
    half = np.interp(ends, fit.arm, fit.fit).mean()
    spread.fill_between(fit.arm, fit.histogram, step="mid", color=PALE)
    spread.plot(ends, [half, half], "|-", color=ORANGE)
    spread.text(ends[1] + 0.4, half, "FWHM: the angular\nresolution", color=ORANGE, size=8)
    spread.set(xlabel="ARM (°)", ylabel="events", xlim=(-9, 11), ylim=0, yticks=[])
    spread.set_title("Many events of one source", size=10)
    spread.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_event(axes: Axes) -> None:
    """From the side. Angles are in degrees from the right."""
    axis, theta, miss, reach = 108, 36, 9, 3.0

    def along(angle: float, length: float) -> np.ndarray:
        return length * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])

    def label(place: np.ndarray, text: str, colour: str = "black", side: str = "center") -> None:
        axes.text(*place, text, color=colour, ha=side, va="center", size=9)

    second, source = along(axis, -1.7), along(axis - theta + miss, 4.0)
    for height, name in ((0, "scatterer"), (second[1], "absorber")):
        axes.add_patch(Rectangle((-1.9, height - 0.13), 3.8, 0.26, color="0.87"))
        label(np.array([-2, height]), name, GREY, "right")
    turn, width = np.linspace(0, 2 * np.pi, 200), reach * np.sin(np.radians(theta))
    rim = np.outer(np.cos(turn), along(axis - 90, width)) + np.outer(np.sin(turn), along(axis, 0.3))
    rim += along(axis, reach * np.cos(np.radians(theta)))
    edges = np.array([along(axis - theta, reach), (0, 0), along(axis + theta, reach)])
    axes.fill(*edges.T, color=PALE, alpha=0.5, linewidth=0)
    axes.fill(*rim.T, facecolor="#eaf1f8", edgecolor=BLUE)
    axes.plot(*edges.T, color=BLUE, linewidth=1)
    axes.plot(*np.array([(0, 0), along(axis, 3.5)]).T, "--", color=BLUE, linewidth=1)
    axes.plot(*np.array([source, (0, 0), second]).T, color=ORANGE, linewidth=1.3)
    axes.plot(*np.array([(0, 0), second]).T, "o", color="black", markersize=4)
    axes.plot(*source, "*", color=ORANGE, markersize=13)
    axes.add_patch(Arc((0, 0), 1.8, 1.8, theta1=axis, theta2=axis + theta, color=BLUE))
    axes.add_patch(
        Arc((0, 0), 4.2, 4.2, theta1=axis - theta, theta2=axis - theta + miss, color=ORANGE, lw=2.5)
    )
    label(along(axis + theta / 2, 1.15), "θ", BLUE)
    label(along(axis, 3.75), "axis", BLUE)
    label(along(axis + theta + 12, 2.2), "cone", BLUE)
    label(along(axis - theta - 4, 2.05), "ARM: the cone's\nmiss", ORANGE, "left")
    label(source + np.array([0.25, 0]), "source", ORANGE, "left")
    label(np.array([0.3, 0.35]), "r₁, E₁", side="left")
    label(second + np.array([0.15, 0.35]), "r₂, E₂", side="left")
    label(second / 2 - np.array([0.15, 0]), "lever arm", side="right")
    axes.set(aspect="equal", xlim=(-3.4, 3), ylim=(-1.9, 4.2))
    axes.set_title("One event", size=10)
    axes.set_axis_off()


def probability(file: Path) -> Figure:
    table = fits.getdata(file, 1)
    level, pixel = uniq_to_level_ipix(table["UNIQ"])
    nside, density = level_to_nside(level), table["PROBDENSITY"]
    order = np.argsort(-density)
    held = np.cumsum((density * np.pi / (3 * nside**2.0))[order])
    near = order[held < 0.99999]
    places = SkyCoord(*healpix_to_lonlat(pixel[near], nside[near], order="nested"))
    points = places.ra.deg, places.dec.deg, density[near] * u.deg.to(u.rad) ** 2
    levels = {np.interp(share, held[: len(near)], points[2]): share for share in (0.9, 0.5)}
    truth = cb.read_events(file.with_name("faint.tra")).attrs["sky"][0]

    figure = Figure((4.8, 3.6), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.tripcolor(*points, cmap="Blues"), label="probability per deg²")
    contours = axes.tricontour(*points, levels=list(levels), colors="black", linewidths=0.8)
    axes.clabel(contours, fmt=lambda value: f"{levels[value]:.0%}", fontsize=8)
    axes.plot(truth["alpha"], truth["delta"], "*", color=ORANGE, markersize=11)
    arrow = {"arrowstyle": "-", "color": ORANGE}
    place, corner = (truth["alpha"], truth["delta"]), (0.04, 0.9)
    axes.annotate(
        "truth", place, corner, textcoords="axes fraction", arrowprops=arrow, color=ORANGE
    )
    axes.set(xlabel="right ascension (°)", ylabel="declination (°)")
    axes.set_aspect(1 / np.cos(np.radians(truth["delta"])))
    axes.invert_xaxis()
    return figure


def nuclides(file: Path) -> Figure:
    images, events = cb.load(file), cb.read_events(file.with_name("mixture.csv"))
    figure = Figure((7.1, 2.4), layout="constrained")
    spectrum, *maps = figure.subplots(1, 1 + images.sizes["nuclide"])
    spectrum.hist(events.e1 + events.e2, bins=120, range=(500, 1450), color=BLUE)
    spectrum.set(xlabel="E₁ + E₂ (keV)", ylabel="events")
    for axes, plane in zip(maps, images.intensity.loc["back-projection"], strict=True):
        axes.pcolormesh(images.longitude, images.latitude, plane, shading="gouraud")
        axes.set(xlabel="α (°)", ylabel="δ (°)", aspect="equal")
        axes.set_title(plane.nuclide.item(), size=10)
    return figure


def volume(file: Path) -> Figure:
    images = cb.load(file)
    depths = cb.source_table(images).z.sort_values()
    figure = Figure((7.1, 4.7), layout="constrained")
    rows = figure.subplots(2, len(depths) + 1)
    for row, method in zip(rows, ("mle", "back-projection"), strict=True):
        box = images.intensity.loc[method]
        slices = [box.sel(z=depth, method="nearest") for depth in depths]
        planes = {f"z = {each.z.item():.0f} mm": each for each in slices}
        planes["maximum along y"] = box.max("y")
        for axes, (title, plane) in zip(row, planes.items(), strict=True):
            across, up = plane.dims
            axes.pcolormesh(plane[across], plane[up], plane.T, vmin=0, vmax=box.max())
            axes.set(xlabel=f"{across} (mm)", ylabel=f"{up} (mm)", aspect="equal")
            axes.set_title(f"{method}\n{title}", size=9)
    return figure


def camera(file: Path) -> Figure:
    figure = camera_figure(cb.load_camera(file))
    figure.set_size_inches(6, 6.2)
    return figure


def crab(file: Path) -> Figure:
    """The bands side by side, where `draw_figure` would give each a row."""
    images = cb.load(file)
    source = cb.source_table(images).iloc[0]
    figure = Figure((7.1, 4), layout="constrained")
    rows = figure.subplots(2, images.sizes["energy"], sharex=True, sharey=True)
    for row, method in zip(rows, ("back-projection", "mle"), strict=True):
        for axes, plane, band in zip(row, images.intensity.loc[method], images.bands, strict=True):
            axes.pcolormesh(images.longitude, images.latitude, plane, shading="gouraud")
            axes.plot(source.alpha, source.delta, "o", ms=26, fillstyle="none", color="white")
            axes.set_title("{}\n{:g}–{:g} MeV".format(method, *np.divide(band, 1000)), size=9)
    axes.set(xlim=source.alpha + np.array([18, -18]), ylim=source.delta + np.array([-17, 17]))
    figure.supxlabel("right ascension (°)", size=10)
    figure.supylabel("declination (°)", size=10)
    return figure


def measurement(file: Path) -> Figure:
    """As `save` draws it, at the other pictures' resolution."""
    cb.save(cb.load(file), printed := file.with_suffix(".png"), overwrite=True)
    picture = Image.open(printed)
    figure = Figure(np.divide(picture.size, picture.info["dpi"]))
    figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[]).imshow(picture)
    return figure


def _images(*methods: str, **cut: slice) -> Callable[[Path], Figure]:
    chosen = {"method": list(methods), **cut}
    return lambda file: cb.draw_figure(cb.load(file).sel(chosen), through=(0, 0))


_MIDDLE = {"alpha": slice(-12, 20), "delta": slice(-14, 14)}
# Each picture's page, the file of that page's example which it shows, and what draws it.
PICTURES: dict[str, tuple[str, str, Callable[[Path], Figure]]] = {
    "cone": ("glossary", "", cone),
    "methods": ("first-steps", "images.zarr", _images("mle", "map", "back-projection", **_MIDDLE)),
    "ring": ("method", "images.zarr", _images("mle", "smooth", "back-projection")),
    "nuclides": ("nuclides", "images.zarr", nuclides),
    "volume": ("near-field", "images.zarr", volume),
    "camera": ("cameras", "mine.toml", camera),
    "probability": ("sky-maps", "sky.multiorder.fits", probability),
    "measure": ("measure", "burst.zarr", measurement),
    "crab": ("comptel", "crab.zarr", crab),
}


def made(page: str, name: str, scratch: Path) -> Path:
    """The file, after following the page for as long as it does not exist."""
    reader = Reader(scratch / page)
    for step in steps(PAGES[page]):
        if (reader.folder / name).exists():
            break
        outcome, output = reader.follow(step)
        if outcome != "ran":
            raise SystemExit(f"{step.title}\n{outcome}: {output}")
    return reader.folder / name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PICTURES))
    parser.add_argument("--folder", type=Path, help="use what check_docs left in this folder")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        for name in given.names or PICTURES:
            page, file, draw = PICTURES[name]
            picture = io.BytesIO()
            draw(made(page, file, given.folder or Path(temporary))).savefig(picture, dpi=DPI)
            path = ROOT / "docs" / "images" / f"{name}.png"
            Image.open(picture).convert("RGB").quantize(256).save(path, optimize=True)
            print(path)


if __name__ == "__main__":
    main()

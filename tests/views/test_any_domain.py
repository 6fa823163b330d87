"""Views and writers on grids and axes that the package has never heard of."""

import subprocess
import sys

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from scripts.driving.browser import wait_for_brightness, wait_for_maps

import conebin as cb
from conebin.grids.directions import separation, to_vector
from conebin.grids.domain import Axis
from conebin.grids.sky import ImageGrid
from conebin.grids.sphere import Directions
from conebin.grids.volume import Volume
from conebin.support.schema import Variable
from conebin.views.scene import Scene
from conebin.views.tables import finding_rows
from views.made_up import made_up_images, with_findings

pytestmark = pytest.mark.xdist_group("page")

NUCLIDE = Axis("nuclide", ("Cs-137", "Co-60"), Variable("nuclide"))
ENERGY = Axis("energy", (300.0, 1000.0), Variable("energy", "keV"))
BOX = Volume(((-50, 50), (-50, 50), (350, 450)), (10, 10, 10))


class Sunflower(Directions):
    """Equal cells on a spiral, within 30° of the origin."""

    marker, dims, shape, frame = "seed", ("seed",), (600,), "galactic"

    @classmethod
    def from_dataset(cls, dataset):
        return cls()

    def points(self):
        seed = np.arange(600) + 0.5
        z, turn = 1 - (1 - np.cos(np.pi / 6)) * seed / 600, np.pi * (1 + 5**0.5) * seed
        return np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], 1)

    def cell_sizes(self):
        return np.full(600, 2 * np.pi * (1 - np.cos(np.pi / 6)) / 600)


def peak_of(image):
    rows = image.dframe()
    return rows[rows.intensity == rows.intensity.max()].mean().values[:2]


def test_a_new_grid_is_drawn_and_written_with_its_source_in_place(page, tmp_path):
    images = with_findings(made_up_images(Sunflower(), [(12, -7)], ["back-projection"]))
    assert peak_of(cb.plot(images).Image.I) == pytest.approx((12, -7), abs=1.5)

    profile = cb.draw_figure(images).axes[-1].lines[0]
    assert profile.get_xdata()[np.nanargmax(profile.get_ydata())] == pytest.approx(12, abs=2)

    cb.save(images, tmp_path / "sky.fits")
    with fits.open(tmp_path / "sky.fits") as hdus:
        top = np.nonzero(hdus[0].data == np.nanmax(hdus[0].data))
        places = WCS(hdus[0].header).array_index_to_world(*top)
        assert places.separation(SkyCoord(12, -7, unit="deg", frame="galactic")).deg.max() < 3
        cells = hdus["CELLS"].data
        np.testing.assert_array_equal(cells["intensity"], images.intensity[0])
        there = to_vector(cells["alpha"], cells["delta"])
        assert separation(there, Sunflower().points()).max() < 1e-9

    cb.save(images, tmp_path / "sky.html")
    page.goto((tmp_path / "sky.html").as_uri())
    wait_for_maps(page, ["back-projection"])
    wait_for_brightness(page, "back-projection", 13, -8, 0.9, 1.01)
    wait_for_brightness(page, "back-projection", -15, 15, 0, 0.05)


def test_a_volume_with_two_axes_has_a_plane_for_each_pair_of_values(page, tmp_path):
    peaks = [(25, 5, 405), (-25, 5, 405), (5, 25, 365), (5, -25, 435)]
    images = made_up_images(BOX, peaks, ["mle"], axes=(NUCLIDE, ENERGY))
    maps = cb.plot(images.transpose("z", "energy", ...).transpose(..., "energy"))
    assert peak_of(maps.values()[12].Image.I) == pytest.approx((5, -25))
    captions = [axes.texts[0].get_text() for axes in cb.draw_figure(images).axes if axes.images]
    assert captions[8] == "Co-60, 300.0 keV, z = 365 mm"

    cb.save(images, tmp_path / "box.fits")
    with fits.open(tmp_path / "box.fits") as hdus:
        assert (hdus["MLE", 3].header["NUCLIDE"], hdus["MLE", 3].header["ENERGY"]) == ("Co-60", 300)
        np.testing.assert_array_equal(hdus["MLE", 3].data.T, images.intensity[0, 1, 0])

    cb.save(images, tmp_path / "box.html")
    page.goto((tmp_path / "box.html").as_uri())
    wait_for_maps(page, ["mle"])
    page.get_by_role("button", name="Co-60, 1,000 keV").click()
    page.get_by_text("Slice at z: 435.0 mm").wait_for()
    wait_for_brightness(page, "mle", 7, -27, 0.9, 1.01)


def test_a_source_is_marked_and_tabled_with_its_own_nuclide_and_any_new_column():
    images = with_findings(made_up_images(axes=(NUCLIDE,))).assign(
        source_nuclide=("source", np.array(["Co-60"], object)),
        source_activity=("source", [3.71e4], {"long_name": "activity", "units": "Bq"}),
        source_activity_error=("source", [1.2e3]),
    )
    assert [mark.planes for mark in Scene(images).found("source", "region")] == [[1], [0, 1]]
    (row,) = finding_rows(images, "source", "Source")
    assert (row["Nuclide"], row["Activity (Bq)"]) == ("Co-60", "37,100 ± 1,200")
    assert list(row)[-1] == "Significance (σ)"


@pytest.mark.parametrize(("frame", "leftward"), [("horizon", False), ("icrs", True)])
def test_azimuth_increases_to_the_right_unlike_right_ascension(tmp_path, frame, leftward):
    images = made_up_images(ImageGrid((9, 9), frame=frame), methods=["mle"])
    assert cb.draw_figure(images).axes[0].xaxis_inverted() == leftward
    across = hv.render(cb.plot(images)).x_range
    assert (across.start > across.end) == leftward
    cb.save(images, tmp_path / "sky.fits")
    assert (fits.getval(tmp_path / "sky.fits", "CDELT1") < 0) == leftward
    assert Scene(images).flat.rulers[0].flipped == leftward


SELECTIONS = {
    "method": lambda d: d.sel({"method": "mle"}),
    "line": lambda d: d.sel(line=511.0),
    "row": lambda d: d.isel(delta=4),
    "pixel": lambda d: d.isel(method=0, line=0, alpha=6, delta=4),
    "squeezed": lambda d: d.isel(method=[0]).squeeze(),
    "tables": lambda d: d.isel(source=0, step=3, arm=2, background=0),
    "no rows": lambda d: d.isel(source=[], step=[], theta=[]),
    "reversed": lambda d: d.isel(alpha=slice(None, None, -2)).transpose(),
    "bright": lambda d: d.where(d.intensity > 100),
    "zeroed": lambda d: d.where(d.intensity > 100, 0),
    "dropped": lambda d: d.where(d.alpha > 0, drop=True),
    "one method": lambda d: d.where(d.method == "mle", drop=True),
    "strong": lambda d: d.where(d.source_significance > 5),
}


@pytest.mark.parametrize("name", SELECTIONS)
def test_any_selection_keeps_the_brightest_pixel_in_every_view(tmp_path, name):
    whole = made_up_images(ImageGrid((11, 11)), methods=["mle", "map"], lines=(511.0, 661.7))
    images = SELECTIONS[name](with_findings(whole))
    top = pytest.approx(float(whole.intensity.max()))
    assert cb.draw_figure(images).axes[0].images[0].get_array().max() == top
    assert cb.plot(images).traverse(lambda image: image.range(2)[1], [hv.Image])[0] == top
    cb.save(images, tmp_path / "sky.fits")
    assert np.nanmax(fits.getdata(tmp_path / "sky.fits")) == top
    page = cb.compare(images)._repr_mimebundle_()["text/html"]
    assert ("1,234 ± 41" in page.replace("\\u00b1", "±")) == (name != "no rows")


def test_arithmetic_that_mixes_a_map_into_the_tables_is_refused():
    images = made_up_images()
    with pytest.raises(cb.InputError, match="Change one variable"):
        cb.draw_figure((images + images.alpha).assign_attrs(images.attrs))


def test_through_takes_quantities_and_sky_coordinates():
    sky = Scene(made_up_images(ImageGrid((20, 20), (20, 20), (184, -6), "galactic"), [(180, 0)]))
    for through in (SkyCoord(83.63, 22.01, unit="deg"), [3.2211, -0.101] * units.rad):
        assert sky.cuts(through)[0].element == (10, 10)
    box = Scene(made_up_images(BOX, [(0, 0, 400)]))
    assert box.cuts([2.5, -0.5, 44] * units.cm)[0].element == (7, 4, 9)
    with pytest.raises(cb.InputError, match="not fixed to the stars"):
        cb.draw_figure(made_up_images(), through=SkyCoord(0, 0, unit="deg"))


def test_plots_take_options_and_join_others():
    maps = cb.plot(made_up_images()).opts(hv.opts.Image(cmap="gray", width=500))
    figures = hv.render(maps + hv.Curve([1, 4, 9])).children
    assert len(figures) == 4
    first = figures[0][0]
    assert (first.title.text, first.width) == ("MLE", 500)
    assert first.renderers[0].glyph.color_mapper.palette[0] == "#000000"


def test_the_plots_of_events_and_of_a_response_hold_their_numbers(small_response):
    events = cb.simulate("reference", cb.point(0, 0), events=300, seed=1)
    scatters = cb.plot(events).values()[2]
    assert np.nansum(scatters.dimension_values(2)) == pytest.approx(300, abs=3)

    plots = cb.plot(small_response.isel(alpha=slice(None, None, -1)), through=(3, -2))
    column = small_response.probability.sel(alpha=3, delta=-2, method="nearest")
    assert plots.values()[2].dimension_values(2).sum() == pytest.approx(float(column.sum()), 1e-5)
    assert len(hv.render(plots).children) == 4
    for wrong in (small_response.isel(alpha=0), events.e1, xr.Dataset(), events.drop_vars("e1")):
        with pytest.raises(cb.InputError):
            cb.plot(wrong)


def test_the_image_command_imports_neither_holoviews_nor_panel(tmp_path):
    cb.save(cb.simulate("reference", cb.point(0, 0), events=300, seed=1), tmp_path / "run.csv")
    script = (
        "import sys; from conebin.cli.main import main\n"
        "try: main(['image', 'run.csv', '--response', 'cone', '--method', 'map', '-o', 'a.zarr'])\n"
        "finally: print(sorted({'holoviews', 'panel', 'bokeh'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.stdout.endswith(b"['bokeh']\n"), run.stderr
    assert (tmp_path / "a.html").exists()

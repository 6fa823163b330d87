import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import conebin as cb
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume
from conebin.views.figures.images import draw_figure
from formats.samples import with_sources
from views.made_up import made_up_images


def maps_of(figure):
    return [axes for axes in figure.axes if axes.images]


def yellow_place(figure, axes):
    """Where the top of the colour scale is in the rendered map, from 0 to 1 rightward and up."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    red, green, blue, _ = np.asarray(canvas.buffer_rgba())[::-1].T
    places = np.argwhere((red > 240) & (green > 220) & (blue < 60))
    places = axes.transAxes.inverted().transform(places + 0.5)
    return places[((places > 0) & (places < 1)).all(axis=1)].mean(axis=0)


@pytest.mark.parametrize(
    ("grid", "peak", "place"),
    [
        (ImageGrid((10, 10), (20, 20)), (5, -5), (0.75, 0.25)),
        (ImageGrid((10, 10), (20, 20), (0, 0), "galactic"), (5, -5), (0.25, 0.25)),
        (ImageGrid((10, 10), (20, 20), (358, 0), "icrs"), (3, 5), (0.25, 0.75)),
        (ImageGrid((10, 10), (20, 20), (0, 90), "icrs"), (45, 82.9), (0.25, 0.25)),
    ],
)
def test_longitude_runs_leftward_on_the_sky_and_rightward_in_the_camera(grid, peak, place):
    figure = draw_figure(made_up_images(grid, [peak], ["map"]))
    assert yellow_place(figure, maps_of(figure)[0]) == pytest.approx(place, abs=0.02)


def test_the_papers_figure_has_maxima_of_one_and_a_profile_over_bars_one_arm_wide():
    images = made_up_images(peaks=[(0, 0), (12, 0), (5, 20)])
    figure = draw_figure(images, relative=True, through=(0, 0))
    assert [axes.get_title() for axes in maps_of(figure)] == ["MLE", "MAP", "Back-projection"]
    assert [axes.images[0].get_array().max() for axes in maps_of(figure)] == [1, 1, 1]
    profile, row = figure.axes[-1], images.intensity.loc["mle"].sel(delta=0)
    np.testing.assert_allclose(profile.lines[0].get_ydata(), row / row.max(), atol=1e-6)
    bars = [(bar.get_center()[0], bar.get_width(), bar.get_height()) for bar in profile.patches]
    np.testing.assert_allclose(bars, [(0, 2.6, 1), (12, 2.6, 0.5)], atol=1e-9)


def test_each_line_has_a_profile_through_its_own_peak():
    images = made_up_images(methods=["mle"], lines=(511.0, 661.657))
    profiles = [axes for axes in draw_figure(images).axes if axes.get_legend()]
    assert [axes.lines[0].get_ydata().max() for axes in profiles] == [1, 1]
    assert "δ = 11.49°, 661.7 keV" in profiles[1].get_title("left")


@pytest.mark.parametrize(("y", "slices"), [((-40, 40), 4), ((5, 5), 1)])
def test_a_volume_is_sliced_through_its_peak_and_projected(y, slices):
    images = made_up_images(
        Volume(((-50, 50), y, (300, 420)), (10, 8, 12)), [(35, 5, 405)], ["mle"]
    )
    figure = draw_figure(with_sources(images, (35, 5, 405)))
    assert [axes.images[0].get_array().max() for axes in maps_of(figure)] == [4000] * slices
    assert maps_of(figure)[0].lines[0].get_xdata() == [35]


def test_marks_can_be_left_out_and_extended_emission_has_no_numbered_sources():
    images = with_sources(made_up_images(methods=["mle"]), (8, -5))

    def numbers(images, **options):
        return "".join(text.get_text() for text in maps_of(draw_figure(images, **options))[0].texts)

    assert numbers(images) == "1"
    assert numbers(images, marks=False) == numbers(images.assign_attrs(extended=True)) == ""


def test_selecting_pixels_zooms_in():
    part = made_up_images(ImageGrid((30, 30))).sel({"method": "map", "alpha": slice(0, 10)})
    (axes,) = maps_of(draw_figure(part))
    assert (axes.get_xlim(), axes.get_ylim()) == ((0, 10), (-30, 30))


@pytest.mark.parametrize("scale", ["linear", "sqrt", "log"])
def test_an_empty_image_and_a_title_with_dollars_are_drawn(scale):
    images = made_up_images(methods=["mle"])
    images["intensity"] *= 0
    figure = draw_figure(images, scale=scale, title=r"run $\nonsense{$")
    assert figure._repr_png_()[0].startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("suffix", "sign"), [(".png", b"\x89PNG"), (".pdf", b"/CIDFontType2"), (".svg", b"<svg")]
)
def test_the_same_images_give_the_same_file_without_pyplot(tmp_path, monkeypatch, suffix, sign):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for name in "ab":
        cb.save(made_up_images(methods=["mle"]), tmp_path / f"{name}{suffix}")
    first, second = (path.read_bytes() for path in tmp_path.iterdir())
    assert sign in first
    assert first == second


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scale": "logg"}, "Did you mean 'log'"),
        ({"through": (100, 0)}, "outside the image"),
        ({"through": (np.nan, 0)}, "not a position"),
        ({"through": "peak"}, "not a position"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(cb.InputError, match=cause):
        draw_figure(made_up_images(), **options)

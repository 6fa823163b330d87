"""The offline page in a real browser."""

import numpy as np
import pytest
from bokeh.core.validation import check_integrity
from scripts.driving.browser import (
    PHONE,
    click_map,
    drag_on_map,
    image_of,
    screen_point,
    visitor,
    wait_for_brightness,
    wait_for_maps,
)

import conebin as cb
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume
from conebin.views.comparison.comparison import Comparison
from views.made_up import made_up_images, with_findings

pytestmark = pytest.mark.xdist_group("page")

TAG = '<img src=x onerror="console.error(1)"></script>'


@pytest.fixture
def show(page, tmp_path):
    def show(images, page=page):
        cb.save(images, tmp_path / "page.html", overwrite=True)
        page.goto((tmp_path / "page.html").as_uri())
        wait_for_maps(page, images["method"].values.tolist())

    return show


def drawn(page, plot, renderer):
    script = "([plot, index]) => model(plot).renderers.at(index).data_source.data"
    return page.evaluate(script, [plot, renderer])


def test_maps_are_painted_where_the_sources_are_and_answer_the_reader(page, show):
    images = made_up_images()
    show(images)
    mle = images["intensity"].loc["mle"].transpose("delta", "alpha")
    np.testing.assert_allclose(image_of(page, "mle"), mle.values.ravel(), atol=1e-3)
    wait_for_brightness(page, "back-projection", 9, -4.5, 0.9, 1.01)
    wait_for_brightness(page, "back-projection", -25, -25, 0, 0.05)

    # Far down the blob's side, at 1.5% of its top: dark when linear, half way up when logarithmic.
    wait_for_brightness(page, "back-projection", 8.9, -23.6, 0, 0.08)
    page.get_by_role("button", name="Log").click()
    wait_for_brightness(page, "back-projection", 8.9, -23.6, 0.55, 0.75)

    page.mouse.move(*screen_point(page, "mle", 7.7, -5.1))
    page.get_by_text(f"{float(mle.max()):.4g}", exact=True).wait_for()

    click_map(page, "map", -14, 11.5)
    page.wait_for_function("model('profile across').title.text.includes('α = −14.0°, δ = 11.5°')")
    bar = drawn(page, "profile across", 0)
    assert [*bar["left"], *bar["right"], *bar["top"]] == pytest.approx([-15.3, -12.7, 0.5])

    drag_on_map(page, "mle", (0, 0), (15, -15))
    page.wait_for_function("model('map back-projection').x_range.start > -1")
    assert page.evaluate("model('map map').y_range.end") == pytest.approx(0, abs=1)


def test_findings_are_tabled_and_metadata_stays_text(page, show):
    images = with_findings(made_up_images(), p_value=0.001).assign_coords(background=[TAG])
    images["intensity"].attrs["units"] = "counts"
    show(images.assign_attrs(response=TAG, notes=[TAG]))
    rows = [" ".join(row.split()) for row in page.get_by_role("row").all_inner_texts()]
    assert "1 8.000 −5.000 1.5 1,234 ± 41 890.1 ± 3.3 28.4" in rows
    assert "L1 −1.000 −14.000 17.2" in rows
    assert "R1 8.000 −5.000 6 1,300 ± 120" in rows
    assert f"{TAG} 9,100 ± 130 10.0%" in rows
    assert page.get_by_text(TAG, exact=True).count() == 3
    assert "does not fit" in page.get_by_role("alert").inner_text()
    assert page.get_by_text("The images are in counts").is_visible()
    wait_for_maps(page, ["significance"])
    residuals = page.evaluate("Array.from(model('fit theta').renderers[0].data_source.data.sigma)")
    np.testing.assert_allclose(residuals, images["residual"].values.T.ravel())


@pytest.mark.sweep(quick=[1])
@pytest.mark.parametrize(
    ("grid", "peak", "left", "right"),
    [
        (ImageGrid.all_sky(3, "galactic"), (61.5, 31.5), (61.5, 31.5), (-61.5, 31.5)),
        (ImageGrid(centre=(355, 0), frame="icrs"), (15, 0.5), (20, 1), (-20, 1)),
        (ImageGrid(centre=(0, 90), frame="icrs"), (90, 75), (15, 1), (-17, 3)),
    ],
    ids=["all-sky", "seam", "pole"],
)
def test_sky_longitude_increases_to_the_left(page, show, grid, peak, left, right):
    show(made_up_images(grid, [peak], ["back-projection"]))
    wait_for_brightness(page, "back-projection", *left, 0.9, 1.01)
    wait_for_brightness(page, "back-projection", *right, 0, 0.05)
    across = [screen_point(page, "back-projection", *place)[0] for place in (left, right)]
    assert across[0] < across[1]


def test_each_line_has_its_own_image(page, show):
    show(made_up_images(methods=["back-projection"], lines=(356.0, 661.7)))
    wait_for_brightness(page, "back-projection", -13, 13, 0, 0.05)
    page.get_by_role("button", name="662 keV").click()
    wait_for_brightness(page, "back-projection", -13, 13, 0.9, 1.01)


def test_a_volume_is_sliced_along_any_axis(page, show):
    volume = Volume(((-50, 50), (-50, 50), (350, 450)), (25, 25, 25))
    images = made_up_images(volume, [(28, 0, 412)], ["mle"])
    show(images)
    cube = images["intensity"].loc["mle"]
    np.testing.assert_allclose(image_of(page, "mle"), cube.sel(z=412).T.values.ravel(), atol=1e-3)
    page.get_by_role("button", name="x–z").click()
    page.get_by_text("Slice at y: 0.0 mm").wait_for()
    page.get_by_role("slider").press("ArrowRight")
    page.wait_for_function("model('profile up').title.text.includes('y = 4.0')")
    np.testing.assert_allclose(image_of(page, "mle"), cube.sel(y=4).T.values.ravel(), atol=1e-3)


def test_a_click_in_the_projection_takes_three_slices_to_what_it_shows(page, show):
    volume = Volume(((-50, 50), (-50, 50), (350, 450)), (25, 25, 25))
    images = made_up_images(volume, [(28, 0, 412), (-20, 20, 372)], ["mle"])
    path = [[-40, -40, 360], [40, -30, 440]]
    show(images.assign(detectable=images["intensity"][0].variable + 1).assign_attrs(path=path))
    cube = images["intensity"].loc["mle"]
    page.get_by_role("button", name="Maximum").click()
    page.wait_for_function("model('map mle').title.text.includes('maximum along z')")
    np.testing.assert_allclose(image_of(page, "mle"), cube.max("z").T.values.ravel(), atol=1e-3)
    click_map(page, "mle", -20, 20)
    page.wait_for_function("model('slice 2').title.text.includes('z = 372.0')")
    for axis, at in enumerate([{"x": -20}, {"y": 20}, {"z": 372}]):
        script = f"Array.from(model('slice {axis}').renderers[0].data_source.data.value[0])"
        np.testing.assert_allclose(page.evaluate(script), cube.sel(at).T.values.ravel(), atol=1e-3)
    route = drawn(page, "slice 1", 2)
    assert (route["xs"], route["ys"]) == ([[-40, 40]], [[360, 440]])
    wait_for_maps(page, ["detectable"])


def test_a_phone_stacks_the_maps_and_does_not_scroll_sideways(browser, show):
    with visitor(browser, PHONE, has_touch=True, is_mobile=True) as phone:
        show(with_findings(made_up_images()), phone)
        first, second = (screen_point(phone, method, 0, 0) for method in ("mle", "map"))
        assert first[0] == pytest.approx(second[0], abs=2) and first[1] < second[1]
        assert phone.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_bokeh_finds_no_fault_in_the_layout():
    layout = Comparison(with_findings(made_up_images())).layout
    issues = check_integrity(layout.references())
    assert issues.error == issues.warning == []


def test_compare_takes_a_selection_of_the_images():
    chosen = made_up_images().sel({"method": "map", "alpha": slice(0, 20)})
    view = cb.compare(chosen.drop_dims("step"))
    assert repr(view) == "<comparison of map>"
    assert "<iframe" in view._repr_mimebundle_()["text/html"]
    with pytest.raises(cb.InputError, match="Expected images"):
        cb.compare(chosen.assign_attrs(kind="events"))

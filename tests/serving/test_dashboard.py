"""`conebin serve` in a real browser."""

import gzip
import re

import nibabel
import numpy as np
import pytest
from astropy.io import fits
from scripts.driving.browser import (
    LAPTOP,
    PHONE,
    click_map,
    drag_on_map,
    image_of,
    visitor,
    wait_for_maps,
)
from scripts.driving.servers import serving
from scripts.driving.visiting import (
    alert,
    change,
    choose,
    download,
    open_dashboard,
    peak_of,
    press,
    set_field,
    upload,
    wait_for_status,
    wait_until_done,
)

import conebin as cb
from views.made_up import made_up_images

pytestmark = pytest.mark.xdist_group("dashboard")

SIMULATED = "?source=simulate&events=4000&sky=point+5,-3"
MARKUP_NAME = "a&amp;b 'c'.tra"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, small_response):
    folder = tmp_path_factory.mktemp("served")
    cb.save(made_up_images(), folder / "images.zarr")
    cb.save(small_response, folder / "response.zarr")
    cb.save(cb.simulate("reference", cb.point(-6, 4), events=3000, seed=2), folder / "run.csv")
    return folder


@pytest.fixture(scope="module")
def url(folder):
    with serving(folder) as url:
        yield url


def caption(page):
    return page.locator(".caption").inner_text()


def assert_fits(page):
    """On a laptop and on a phone."""
    for screen in (PHONE, LAPTOP):
        page.set_viewport_size(screen)
        page.wait_for_function("document.documentElement.scrollWidth <= innerWidth", polling=100)


def first_source(page):
    table = page.get_by_role("table").filter(has_text="68% radius")
    return [text.replace("−", "-") for text in table.get_by_role("cell").all_inner_texts()]


def test_on_a_phone_only_served_files_open_and_a_mistake_is_in_sight(browser, url, folder):
    with visitor(browser, PHONE) as page:
        open_dashboard(page, f"{url}?file={folder / 'run.csv'}")
        assert "is not served here" in alert(page)
        saved = made_up_images()["intensity"].loc["map"]
        np.testing.assert_allclose(image_of(page, "map"), saved.T.values.ravel(), atol=1e-3)

        assert not page.locator(".file select").is_visible()
        press(page, "Settings")
        with change(page, "mle"):
            choose(page, "file", "run.csv")
        assert peak_of(page) == pytest.approx((-6, 4), abs=0.7)

        press(page, "More settings")
        set_field(page, "centre", "1,2")  # A served response has its own.
        page.mouse.wheel(0, 1500)
        wait_for_status(page, "Failed")
        page.wait_for_function("scrollY > 1000")
        box = page.get_by_role("alert").first.bounding_box()
        assert 0 <= box["y"] < PHONE["height"] - box["height"]
        assert "“Centre”" in alert(page) and "--" not in alert(page)
        assert_fits(page)


def test_numbers_are_read_as_typed_and_links_and_back_give_the_view(page, url, browser):
    open_dashboard(page, url + SIMULATED)
    with change(page, "mle"):
        set_field(page, "events", "1e4")
    assert caption(page).startswith("10,000 events simulated from point 5,-3")
    assert peak_of(page) == pytest.approx((5, -3), abs=0.7)
    set_field(page, "beta", "0,5")
    assert "is '0,5'" in page.locator(".beta .mistake").inner_text()

    mle, sparse = image_of(page, "mle"), image_of(page, "map")
    with change(page, "map"):
        set_field(page, "beta", 1)
    assert image_of(page, "mle") == mle and not page.locator(".mistake").count()
    assert np.count_nonzero(image_of(page, "map")) > np.count_nonzero(sparse)

    press(page, "Log")
    click_map(page, "mle", -8, 8)
    page.wait_for_url("**cursor=0,2,12**")
    entries = page.evaluate("history.length")
    drag_on_map(page, "mle", (-10, 10), (6, -6))
    page.wait_for_url(re.compile(r"zoom=-(9|10)[\d.]*,[56][\d.]*,-[56][\d.]*,(9|10)"))
    assert page.evaluate("history.length") == entries + 1
    state = """[model('map map').x_range.start, model('profile up').title.text,
        model('map map').renderers[0].data_source.data.colour[0].reduce((a, b) => a + b)]"""
    with visitor(browser) as colleague:
        open_dashboard(colleague, page.url)
        assert image_of(colleague, "map") == image_of(page, "map")
        assert colleague.evaluate(state) == pytest.approx(page.evaluate(state), abs=0.01)
        with change(colleague, "map"):
            set_field(colleague, "beta", "")
        assert colleague.locator(".beta input").input_value() == "0"
        assert image_of(colleague, "map") == sparse != image_of(page, "map")

        with change(colleague, "map"):
            colleague.wait_for_url(lambda address: "beta" not in address)
            colleague.go_back()
        assert colleague.locator(".beta input").input_value() == "1"

    page.go_back()
    page.wait_for_function("model('map map').x_range.start == -12")
    assert "zoom" not in page.url and "cursor=0,2,12" in page.url


def test_cancel_leaves_the_last_complete_result_and_its_link(page, url):
    methods = ("mle", "smooth")
    open_dashboard(page, url + SIMULATED + "&methods=mle,smooth&background=flat", methods)
    assert "±" in page.get_by_role("row").filter(has_text="flat").inner_text()
    press(page, "More settings")
    set_field(page, "upper_limits", "-8,8")
    page.get_by_role("row").filter(has_text="L1").filter(has_text="−8.000").wait_for()
    page.wait_for_url("**upper_limits**")
    before = page.url, caption(page), image_of(page, "smooth"), first_source(page)

    set_field(page, "events", 5_000_000)
    wait_for_status(page, "Simulating")
    assert (page.url, caption(page)) == before[:2]
    set_field(page, "tolerance", 0)  # EM then never ends, and back-projection is shown alone.
    set_field(page, "iterations", "1e9")
    page.get_by_label("MLE").uncheck()
    page.get_by_label("Smooth").uncheck()
    page.get_by_label("Back-projection").check()
    page.get_by_label("EM", exact=True).check()
    set_field(page, "events", 5000)
    page.get_by_text("5,000 events simulated").wait_for()
    press(page, "Cancel")
    wait_for_status(page, "Cancelled; showing the last result")
    wait_for_maps(page, [*methods, "significance"])
    page.wait_for_url(before[0])
    assert (caption(page), image_of(page, "smooth"), first_source(page)) == before[1:]

    set_field(page, "events", 5_000_001)
    assert "limit is 5,000,000" in alert(page)


def test_uploads_are_imaged_or_refused_and_can_be_removed(page, url, tmp_path):
    good, broken = tmp_path / MARKUP_NAME, tmp_path / "broken.tra.gz"
    events = cb.simulate("reference", cb.point(12, 7), events=2000, seed=3)
    cb.save(events, tmp_path / "plain.tra")
    lines = (tmp_path / "plain.tra").read_text().splitlines(keepends=True)
    good.write_text("".join(line for line in lines if not line.startswith("#")))
    broken.write_bytes(gzip.compress(b"IN ../elsewhere.tra\n" + good.read_bytes()))
    (tmp_path / "wrong.ori").write_text("not an orientation\n")

    page.goto(url + "?source=upload&methods=mle")
    wait_for_status(page, "Choose an event file")
    page.get_by_label("Orientation (.ori)").set_input_files(tmp_path / "wrong.ori")
    page.get_by_role("button", name="Remove").wait_for()
    upload(page, good)
    assert "wrong.ori" in alert(page)
    page.get_by_role("button", name="Remove").last.click()
    wait_for_status(page, "Done")
    wait_for_maps(page, ["mle"])
    assert peak_of(page) == pytest.approx((12, 7), abs=0.7)
    assert caption(page).startswith(MARKUP_NAME)
    assert page.get_by_text("The images are in counts, not").is_visible()
    before = image_of(page, "mle")

    upload(page, broken)
    wait_for_status(page, "Failed; showing the last result")
    assert "broken.tra.gz" in alert(page) and "elsewhere.tra" in alert(page)
    assert "conebin-upload" not in alert(page)
    assert image_of(page, "mle") == before


@pytest.mark.slow
def test_a_hit_list_with_its_camera_and_path_gives_a_volume_in_becquerels(
    page, url, test_data, tmp_path
):
    query = "?source=upload&response=upload&path=upload&line=Cs-137&methods=mle"
    page.goto(url + query + "&volume=-6000:6000,-4000:4000,-500:3000&voxels=24,16,7")
    press(page, "More settings")
    for label, name, missing in (
        ("Event files", "czt_survey.csv.gz", "an event file"),
        ("Camera file", "czt.toml", "a camera file"),
        ("Path file", "czt_survey_path.csv.gz", "a path file"),
    ):
        wait_for_status(page, f"Choose {missing}")
        page.get_by_label(label).set_input_files(test_data / "geant4" / name)
    wait_until_done(page, ["mle"])
    assert list(map(float, (text.replace(",", "") for text in first_source(page)[1:4]))) == (
        pytest.approx((3500, 500, 0), abs=200)
    )
    page.get_by_role("columnheader", name="Activity (Bq)").wait_for()
    assert page.evaluate("model('slice 0').title.text").startswith("MLE, x = 3")
    press(page, "Download")
    assert nibabel.load(download(page, "volume.nii.gz", tmp_path)).shape == (24, 16, 7)
    assert not page.get_by_role("button", name="sky.multiorder.fits").is_visible()


def test_the_tabs_draw_and_fit_and_the_downloads_hold_what_is_on_screen(page, url, tmp_path):
    open_dashboard(page, url + "?source=simulate&events=20000&sky=point+5,-3,2;+point+-8,8")
    on_screen = np.reshape(image_of(page, "mle"), (15, 15))

    press(page, "Measure source 2")
    page.wait_for_url("**at=**")
    place = page.get_by_role("definition").filter(has_text="as given").inner_text()
    assert list(map(float, re.findall(r"(\S+)°", place))) == pytest.approx((-8, 8), abs=0.3)
    assert_fits(page)

    press(page, "Events")
    page.wait_for_function("titles().some((title) => title.startsWith('ARM: FWHM 2.'))")
    assert {"Spectrum", "Scatters", "Second hits"} < set(page.evaluate("titles()"))
    assert "20,000" in page.get_by_role("row").filter(has_text="events read").inner_text()

    press(page, "Response")
    page.wait_for_function("viewOf('sensitivity')?.has_finished()", polling=100)
    page.mouse.click(*page.evaluate("screenPoint('sensitivity', -8, 8)"))
    page.wait_for_url("**pixel=2,12,24")
    before = page.evaluate("titles().find((title) => title.startsWith('At cos θ'))")
    page.locator(".cos_theta").get_by_role("slider").press("ArrowLeft")
    page.wait_for_function("(before) => !titles().includes(before)", arg=before)
    page.wait_for_url("**pixel=2,12,23")
    assert_fits(page)

    press(page, "Download")
    with fits.open(download(page, "images.fits", tmp_path)) as file:
        assert file["MLE"].data.sum() == pytest.approx(on_screen.sum(), rel=1e-5)
    assert cb.load(download(page, "measurement.nc", tmp_path))["alpha"] == pytest.approx(
        -8, abs=0.3
    )
    script = download(page, "reproduce.sh", tmp_path).read_text()
    assert "--point -8,8 --events 20000" in script and "--at -" in script
    several_pieces = download(page, "figure.html", tmp_path)
    assert several_pieces.stat().st_size > 2**20
    page.goto(several_pieces.as_uri())
    wait_for_maps(page)
    assert image_of(page, "mle") == on_screen.ravel().tolist()


@pytest.mark.sweep
def test_the_sliders_of_three_lines_fit_and_a_link_sets_them(page, url):
    query = "?source=simulate&sky=point+0,0@Co-60;+point+1,1@662&events=3000&response=reference"
    page.goto(url + query + "&field=3&methods=back-projection&tab=response&pixel=1,0,1,0,20")
    page.wait_for_function("viewOf('sensitivity')?.has_finished()", polling=200)
    assert "1173 keV" in page.locator(".line .bk-slider-title").inner_text()
    assert_fits(page)

"""`conebin serve` in a real browser."""

import gzip

import numpy as np
import pytest
from astropy.io import fits
from scripts.driving.browser import PHONE, click_map, drag_on_map, image_of, visitor, wait_for_maps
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


def test_a_served_store_is_the_first_page_and_served_events_can_be_picked(page, url):
    open_dashboard(page, url)
    saved = made_up_images()["intensity"].loc["map"]
    np.testing.assert_allclose(image_of(page, "map"), saved.T.values.ravel(), atol=1e-3)
    with change(page, "mle"):
        choose(page, "file", "run.csv")
    assert peak_of(page) == pytest.approx((-6, 4), abs=0.7)


def test_beta_changes_map_alone_and_the_address_keeps_the_view(page, url, browser):
    open_dashboard(page, url + SIMULATED)
    assert peak_of(page) == pytest.approx((5, -3), abs=0.7)
    mle, sparse = image_of(page, "mle"), image_of(page, "map")
    with change(page, "map"):
        set_field(page, "beta", 1)
    assert image_of(page, "mle") == mle
    assert np.count_nonzero(image_of(page, "map")) > np.count_nonzero(sparse)

    press(page, "Log")
    click_map(page, "mle", -8, 8)
    page.wait_for_url("**cursor=0,2,12**")
    drag_on_map(page, "mle", (-10, 10), (6, -6))
    page.wait_for_url("**zoom=**")
    state = """[model('map map').x_range.start, model('profile up').title.text,
        model('map map').renderers[0].data_source.data.colour[0].reduce((a, b) => a + b)]"""
    with visitor(browser) as colleague:
        open_dashboard(colleague, page.url)
        assert image_of(colleague, "map") == image_of(page, "map")
        assert colleague.evaluate(state) == pytest.approx(page.evaluate(state), abs=0.01)

        with change(colleague, "mle"):
            set_field(colleague, "sky", "point -5,3")
        assert peak_of(colleague) == pytest.approx((-5, 3), abs=0.7)
    assert image_of(page, "mle") == mle


def test_an_upload_is_imaged_and_a_broken_one_leaves_it_on_screen(page, url, tmp_path):
    good, broken = tmp_path / MARKUP_NAME, tmp_path / "broken.tra.gz"
    events = cb.simulate("reference", cb.point(12, 7), events=2000, seed=3)
    cb.save(events, tmp_path / "plain.tra")
    lines = (tmp_path / "plain.tra").read_text().splitlines(keepends=True)
    good.write_text("".join(line for line in lines if not line.startswith("#")))
    broken.write_bytes(gzip.compress(b"IN ../elsewhere.tra\n" + good.read_bytes()))

    page.goto(url + "?source=upload")
    wait_for_status(page, "Choose an event file")
    upload(page, good)
    wait_until_done(page)
    assert peak_of(page) == pytest.approx((12, 7), abs=0.7)
    assert page.get_by_text(MARKUP_NAME, exact=True).is_visible()
    assert page.get_by_text("The images are in counts, not").is_visible()
    before = image_of(page, "mle")

    upload(page, broken)
    wait_for_status(page, "Failed; showing the last result")
    assert "broken.tra.gz" in alert(page) and "elsewhere.tra" in alert(page)
    assert "conebin-upload" not in alert(page)
    assert image_of(page, "mle") == before


def test_the_tabs_draw_and_the_downloads_hold_what_is_on_screen(page, url, tmp_path):
    open_dashboard(page, url + SIMULATED.replace("4000", "30000"))
    on_screen = np.reshape(image_of(page, "mle"), (15, 15))

    press(page, "Events")
    page.wait_for_function("titles().some((title) => title.startsWith('ARM: FWHM 2.'))")
    assert {"Spectrum", "Scatters", "Second hits"} < set(page.evaluate("titles()"))
    assert "30,000" in page.get_by_role("row").filter(has_text="events read").inner_text()

    press(page, "Response")
    page.wait_for_function("titles().includes('Sensitivity')")
    before = page.evaluate("titles().find((title) => title.startsWith('At cos θ'))")
    page.locator(".cos_theta").get_by_role("slider").press("ArrowLeft")
    page.wait_for_function("(before) => !titles().includes(before)", arg=before)

    press(page, "Download")
    with fits.open(download(page, "images.fits", tmp_path)) as file:
        assert file["MLE"].data.sum() == pytest.approx(on_screen.sum(), rel=1e-5)
    assert download(page, "figure.pdf", tmp_path).read_bytes().startswith(b"%PDF")
    assert "--point 5,-3 --events 30000" in download(page, "reproduce.sh", tmp_path).read_text()
    several_pieces = download(page, "figure.html", tmp_path)
    assert several_pieces.stat().st_size > 2**20
    page.goto(several_pieces.as_uri())
    wait_for_maps(page)
    assert image_of(page, "mle") == on_screen.ravel().tolist()


def test_background_limits_and_smooth_join_the_result(page, url):
    methods = ("mle", "smooth")
    open_dashboard(page, url + SIMULATED + "&methods=mle,smooth&background=flat", methods)
    assert "±" in page.get_by_role("row").filter(has_text="flat").inner_text()
    source = page.get_by_role("table").filter(has_text="68% radius").get_by_role("cell")
    position = [float(text.replace("−", "-")) for text in source.all_inner_texts()[1:3]]
    assert position == pytest.approx((5, -3), abs=0.3)
    wait_for_maps(page, ["significance"])
    press(page, "More settings")
    set_field(page, "upper_limits", "-8,8")
    page.get_by_role("row").filter(has_text="L1").filter(has_text="−8.000").wait_for()


def test_a_long_run_can_be_cancelled_and_a_link_reaches_only_what_is_served(page, url, folder):
    page.goto(url + "?source=simulate&events=5000000")
    wait_for_status(page, "Simulating")
    press(page, "Cancel")
    wait_for_status(page, "Cancelled")
    set_field(page, "events", 5_000_001)
    assert "limit is 5,000,000" in alert(page)

    open_dashboard(page, f"{url}?file={folder / 'run.csv'}")
    assert "is not served here" in alert(page)
    assert peak_of(page) == (8, -5)  # the saved images


def test_a_phone_folds_the_settings_away(browser, url):
    with visitor(browser, PHONE) as phone:
        open_dashboard(phone, url)
        assert not phone.locator(".file select").is_visible()
        press(phone, "Settings")
        phone.locator(".file select").wait_for()
        assert phone.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

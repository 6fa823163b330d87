"""A measurement whose numbers are known in closed form, in each format and view."""

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from scripts.driving.browser import PHONE, visitor

import conebin as cb
from conebin.formats.measurement import labelled
from conebin.views.measurement.charts import charts_of

EDGES = np.array([100.0, 200, 400, 1600])
AREAS = np.array([[2, 1, 0.5], [0, 3, 1], [0, 0, 4]])  # cm², by channel and true energy
PHOTONS = -np.diff(1e5 / EDGES)  # dN/dE = 10⁵ E⁻²
TAG = '=<img src=x onerror="console.error(1)"></script>'
ZERO = 1.8e9


@pytest.fixture
def measurement():
    counts, azimuth = AREAS @ PHOTONS, np.arange(7.5, 180, 15)
    curve = 100 - 20 * np.cos(np.radians(2 * (azimuth - 30)))
    tables = {
        "channel": {
            "low": EDGES[:-1], "high": EDGES[1:], "counts": counts, "model": counts,
            "counts_error": np.sqrt(counts + 300.3), "background": np.full(3, 300.3),
            "fluence": PHOTONS, "fluence_error": PHOTONS / 10, "residual": np.zeros(3),
            "fluence_limit": [np.nan, np.nan, 400],
        },
        "parameter": {"value": [2.0], "error": [0.1], "low": [1.9], "high": [2.1]},
        "interval": {
            "start": ZERO + np.array([0, 10, 30]), "stop": ZERO + np.array([10, 20, 40]),
            "rate": [0.0, 9, 1], "rate_error": [1.0, 2, 1],
        },
        "azimuth": {"counts": curve, "counts_error": np.sqrt(curve), "model": curve},
    }  # fmt: skip
    true = {"true_low": EDGES[:-1], "true_high": EDGES[1:], "true_fluence": PHOTONS}
    scalars = {"ts": 900.0, "counts": counts.sum(), "fluence": PHOTONS.sum()}
    variables = {
        **{f"{dim}_{key}": (dim, each) for dim in tables for key, each in tables[dim].items()},
        **{name: ("true_bin", each) for name, each in true.items()},
        **scalars, **{f"{name}_error": 30.0 for name in scalars},
        "folding": (("channel", "true_bin"), AREAS), "azimuth": azimuth,
        "parameter": np.array(["index"], object), "detected": True,
        "alpha": 12.0, "delta": 7.0, "position_error": 0.1,
        "spectrum_chi_square": 0.0, "spectrum_degrees": 1.0, "spectrum_p_value": 1.0,
    }  # fmt: skip
    attrs = {
        "kind": "measurement", "frame": "camera", "response": "camera", "line": [], "inputs": [],
        "energy": [100, 1600], "events": {"read": 9, "used": 9, "dropped": {}, "skipped": {}},
        "quantity": "fluence", "model": "power-law", "live_time": 40.0, "notes": [TAG],
        "on": [ZERO + 10, ZERO + 20], "off": [], "left_out": {"fluence": "A made-up cause."},
    }  # fmt: skip
    return labelled(variables, attrs, "deg")


@pytest.mark.parametrize("quantity", ["fluence", "flux"])
def test_the_true_model_folded_as_ogip_says_gives_the_net_counts(measurement, tmp_path, quantity):
    cb.save(measurement.assign_attrs(quantity=quantity), tmp_path / "a b.PHA")
    spectrum, header = fits.getdata(tmp_path / "a b.PHA", "SPECTRUM", header=True)
    background = fits.getdata(tmp_path / header["BACKFILE"], "SPECTRUM")
    rows = fits.getdata(tmp_path / header["RESPFILE"], "SPECRESP MATRIX")
    rates = (1e5 / rows["ENERG_LO"] - 1e5 / rows["ENERG_HI"]) / (40 if quantity == "fluence" else 1)
    net = spectrum["COUNTS"] - background["RATE"] * header["EXPOSURE"]
    np.testing.assert_allclose(rates @ rows["MATRIX"] * header["EXPOSURE"], net, rtol=1e-5)
    assert header["POISSERR"]
    np.testing.assert_allclose(spectrum["COUNTS"], measurement.channel_counts_error**2, atol=1)


def test_ogip_files_replace_nothing_unasked_and_need_a_model(measurement, tmp_path):
    (tmp_path / "a.rsp").write_text("mine")
    with pytest.raises(cb.InputError, match=r"a\.rsp exists"):
        cb.save(measurement, tmp_path / "a.pha")
    with pytest.raises(cb.InputError, match="need a fitted spectrum"):
        cb.save(measurement.drop_vars("folding"), tmp_path / "b.pha")
    assert [each.name for each in tmp_path.iterdir()] == ["a.rsp"]
    for name in ("a.pha", "a.pha", "a.csv", "a.csv", "größe.pha"):
        measurement["ts"] += 1
        cb.save(measurement, tmp_path / name, overwrite=True)
    assert not list(tmp_path.glob("*.kept"))
    assert fits.getval(tmp_path / "größe.pha", "RESPFILE", "SPECTRUM") == "none"


@pytest.mark.parametrize("name", ["kept.zarr", "kept.nc"])
def test_a_kept_measurement_opens_and_converts(measurement, name, run_cli, run_json):
    cb.save(measurement, name)
    xr.testing.assert_equal(cb.load(name), measurement)
    assert run_json("info", name)["spectrum"]["index"] == 2
    run_cli("convert", name, "table.csv")
    table = pd.read_csv("table.csv").set_index(["part", "quantity"]).sort_index()
    points = table.loc["spectrum", "fluence"]
    np.testing.assert_array_equal(points[["low", "value"]].T, [EDGES[:-1], PHOTONS])
    assert points.upper_limit.tolist()[2] == 400 and set(points.units) == {"photons/cm²"}
    assert table.loc["light curve", "rate"].high.max() == ZERO + 40
    assert table.loc["model", ["low", "value", "error"]].values.tolist() == [[1.9, 2, 0.1]]


def test_an_inverse_square_spectrum_is_drawn_level(measurement):
    (spectrum, _), (light_curve,), _ = charts_of(measurement)
    drawn = {each.label: each.y for each in spectrum.series}
    np.testing.assert_allclose(drawn["power-law"], 1e5)
    np.testing.assert_allclose(drawn["measured"], [1e5, 1e5, np.nan])
    assert drawn["95% limit"][2] == pytest.approx(1e5 * 400 / PHOTONS[2])
    steps = next(each for each in light_curve.series if each.label == "measured")
    assert light_curve.span == (0, 40) and steps.x[np.isnan(steps.y)][0] == 20  # The gap stays one.


def test_plots_and_figures_hold_the_parts_that_were_measured(measurement, tmp_path):
    plots = cb.plot(measurement.drop_dims("azimuth"))
    assert [each.opts.get().kwargs["title"] for each in plots] == ["Spectrum", "Light curve", ""]
    hv.render(plots, "bokeh")
    cb.save(measurement, tmp_path / "figure.svg")
    assert "Modulation, uncorrected" in (tmp_path / "figure.svg").read_text(encoding="utf-8")
    with pytest.raises(cb.InputError, match=r"nothing to draw\. A made-up cause"):
        cb.plot(measurement.drop_dims(["azimuth", "interval", "channel"]))


def test_the_page_fits_a_phone_zooms_and_keeps_text_as_text(measurement, browser, tmp_path):
    cb.save(measurement, tmp_path / "page.html")
    start = "Bokeh.documents[0].get_model_by_name('Light curve').x_range.start"
    with visitor(browser, PHONE) as page:
        page.goto((tmp_path / "page.html").as_uri())
        page.get_by_text("A made-up cause.").wait_for()
        assert page.get_by_text(TAG).count() == 1
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        curve = page.locator(".bk-Figure").nth(2)
        curve.drag_to(
            curve, source_position={"x": 150, "y": 99}, target_position={"x": 250, "y": 99}
        )
        page.wait_for_function(f"{start} > 5")
        curve.dblclick()
        page.wait_for_function(f"{start} == 0")

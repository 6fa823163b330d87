import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from conebin import load, load_camera, point, read_events, simulate


def test_the_command_makes_the_events_that_the_function_does(run_cli):
    result = run_cli("simulate", "--point", "0,0", "--point", "-8,0,0.5", "--events", "1,500")
    assert "events.zarr: 1,500 events at 661.657 keV" in result.stdout
    expected = simulate("reference", point(0, 0) + point(-8, 0, flux=0.5), events=1500)
    xr.testing.assert_equal(load("events.zarr"), expected)


def test_json_gives_each_source_with_its_line_and_fluence(run_cli):
    np.save("sky.npy", np.eye(3))
    sources = "--point 1,2@Ba-133 --ring 3,4,2 --disc 5,6,7 --near 0,0,200 --image sky.npy"
    result = run_cli("simulate", *sources.split(), "--line", 511, "--events", 500, "--json")
    report = json.loads(result.stdout)
    assert (report["events"], report["line"]) == (500, [356.013, 511])
    far, ring, disc, near, image = report["sky"]
    assert ring["fluence"] == pytest.approx(2 * far["fluence"])
    assert (disc["radius"], disc["alpha"], disc["delta"]) == (5, 6, 7)
    assert (near["distance"], image["size"]) == (200, [60, 60])


def test_a_preset_a_camera_file_and_another_format_combine(run_cli):
    Path("mine.toml").write_text(load_camera().to_toml().replace("top = -50.0", "top = -70.0"))
    run_cli("simulate", "--preset", "b", "--camera", "mine.toml", "--events", 300, "-o", "b.tra.gz")
    events = read_events("b.tra.gz")
    assert events.sizes["event"] == 300
    assert events["z2"].max() == pytest.approx(-70.5)


def test_an_attitude_file_gives_events_with_pointing(run_cli):
    Path("run.ori").write_text("OG 0 0 90 0 0\nOG 10 0 100 0 10\n")
    options = "--point 5,0 --orientation run.ori --frame galactic --events 300"
    assert run_cli("simulate", *options.split()).exit_code == 0
    events = load("events.zarr")
    np.testing.assert_allclose(abs(events["true_alpha"]), abs(events["time"] - 5), atol=0.01)


def test_an_output_is_replaced_only_when_asked(run_cli):
    run_cli("simulate", "--point", "0,0", "--events", 10)
    refused = run_cli("simulate", "--point", "0,0", "--events", 20)
    assert (refused.exit_code, load("events.zarr").sizes["event"]) == (2, 10)
    assert "--overwrite" in refused.stderr
    run_cli("simulate", "--point", "0,0", "--events", 20, "--overwrite")
    assert load("events.zarr").sizes["event"] == 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "sky is empty"),
        ("--point 0", "A,D[,FLUX]"),
        ("--point 0,95", "latitude"),
        ("--point 0,0@Xx-1", "Unknown line"),
        ("--ring 24,16", "outer radius"),
        ("--near 0,0,0", "distance"),
        ("--preset E", "no preset"),
        ("--point 0,0 --field 20", "place an --image"),
        ("--point 0,0 --events 0", "above zero"),
        ("--point 0,0 --events 1e12", "10,000,000,000"),
        ("--point 0,0 --line 20", "100 to 5000 keV"),
        ("--point 0,0 --camera absent.toml", "no camera file"),
        ("--point 0,0 --camera notes.csv", "not valid TOML"),
        ("--point 0,0 --frame icrs", "--orientation"),
        ("--point 0,0 --orientation notes.csv", "notes.csv"),
        ("--point 0,0 -o events.png", "holds images"),
        ("--image absent.png", "absent.png"),
        ("--image notes.csv", "cannot be read as an image"),
        ("--image sky.csv -o sky.csv --overwrite", "input"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(run_cli, options, message):
    files = {"notes.csv": "some,words\n", "sky.csv": "1,2\n"}
    for name, text in files.items():
        Path(name).write_text(text)
    result = run_cli("simulate", *options.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert {path.name: path.read_text() for path in Path().iterdir()} == files

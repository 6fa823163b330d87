"""`conebin image`, as a user types it."""

from pathlib import Path

import pytest
import xarray as xr

import conebin as cb

HEADER = "x1,y1,z1,e1,x2,y2,z2,e2\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, small_response):
    """A response, and events of one source as a store and as a plain table."""
    folder = tmp_path_factory.mktemp("inputs")
    events = cb.simulate("reference", cb.point(4, -3), events=5000, seed=2)
    cb.save(events, folder / "events.zarr")
    events[HEADER.strip().split(",")].to_pandas().to_csv(folder / "events.csv", index=False)
    cb.save(small_response, folder / "response.zarr")
    return folder


def position(record):
    return record["alpha"], record["delta"]


def refusal(result):
    """The one message of a command that refused its input and wrote nothing."""
    assert result.exit_code == 2
    assert result.stdout == ""
    assert result.stderr.count("Error:") == 1
    assert not list(Path().glob("images.*"))
    return result.stderr


def test_two_sources_from_a_separate_simulation_come_back(run_json, test_data):
    file = test_data / "reference" / "two_points.csv.gz"
    summary = run_json("image", file, "--camera", "reference")
    bright, faint = summary["sources"]
    assert summary["events"]["read"] == 103_114
    assert position(bright) == pytest.approx((8, -5), abs=0.28)  # 0.4° in both axes together
    assert position(faint) == pytest.approx((-14, 12), abs=0.28)
    assert bright["fluence"] / faint["fluence"] == pytest.approx(2, abs=0.1)
    assert bright["fluence"] == pytest.approx(42_725, rel=0.05)

    image = cb.load("images.zarr").intensity.loc["mle"]
    near = [
        image.where((image.alpha - alpha) ** 2 + (image.delta - delta) ** 2 < 6**2).sum()
        for alpha, delta in [(8, -5), (-14, 12)]
    ]
    assert near[0] / near[1] == pytest.approx(2, abs=0.1)


def test_a_table_alone_gives_a_store_a_page_and_what_was_chosen(run_cli, folder):
    result = run_cli("image", folder / "events.csv")
    assert result.exit_code == 0
    for option in ("--camera", "--line", "--energy", "--field"):
        assert option in result.stderr
    assert "in counts" in result.stdout
    assert "Bokeh" in Path("images.html").read_text(encoding="utf-8")
    with xr.open_zarr("images.zarr") as images:
        assert images.intensity.dims == ("method", "alpha", "delta")
        assert images.method.values.tolist() == ["mle", "map", "back-projection"]
        assert float(images.peak_alpha[0]) == pytest.approx(4, abs=0.3)


def test_simulated_events_bring_their_camera(run_json, folder, small_binning):
    summary = run_json("image", folder / "events.zarr", "--binning", small_binning)
    assert summary["response"] == "monte-carlo"
    assert summary["methods"]["mle"]["optimality_gap"] < 0.001
    assert summary["methods"]["map"]["optimality_gap"] is None
    assert position(summary["sources"][0]) == pytest.approx((4, -3), abs=0.3)


def test_limits_regions_and_background_are_printed(run_cli, folder):
    extras = ["--upper-limit", "-6,6", "--region", "4,-3,5", "--background", "flat"]
    result = run_cli(
        "image", folder / "events.csv", "--response", folder / "response.zarr", *extras
    )
    assert result.exit_code == 0
    for title in ("Source", "95% limit", "Region", "Background", "The model"):
        assert f"\n{title}" in result.stdout


@pytest.mark.parametrize(
    ("output", "written"),
    [
        ("run.7.zarr", {"run.7.zarr", "run.7.html"}),
        ("plain", {"plain", "plain.html"}),
        ("sky.csv.gz", {"sky.csv.gz", "sky.html"}),
        ("only.html", {"only.html"}),
    ],
)
def test_the_page_takes_the_name_of_the_output(run_json, folder, output, written):
    run_json("image", folder / "events.csv", "--method", "back-projection", "-o", output)
    assert {path.name for path in Path().iterdir()} == written


def test_neither_output_is_replaced_without_overwrite(run_cli, run_json, folder):
    command = ["image", folder / "events.csv", "--method", "back-projection"]
    Path("images.html").write_text("mine")
    assert "--overwrite" in run_cli(*command).stderr
    assert Path("images.html").read_text() == "mine"
    assert not Path("images.zarr").exists()
    run_json(*command, "--overwrite")
    assert Path("images.html").read_text(encoding="utf-8") != "mine"


@pytest.mark.parametrize("output", ["events.zarr", "response.zarr", "events.zarr/inside.zarr"])
def test_an_input_is_never_replaced(run_cli, folder, output):
    inputs = [folder / "events.zarr", "--response", folder / "response.zarr"]
    assert "input" in refusal(run_cli("image", *inputs, "-o", folder / output, "--overwrite"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (HEADER, "no "),
        (HEADER + "0,0,0,600,5,0,-60,62\n" * 30, "impossible angle"),
    ],
)
def test_a_file_without_usable_events_names_the_cause(run_cli, text, cause):
    Path("run.csv").write_text(text)
    message = refusal(run_cli("image", "run.csv"))
    assert "run.csv" in message
    assert cause in message.lower()


def test_a_selection_that_leaves_nothing_says_where_the_events_lie(run_cli, folder):
    message = refusal(run_cli("image", folder / "events.csv", "--energy", "100:200"))
    assert "Widen --energy" in message


def test_events_of_another_energy_are_refused(run_cli, folder):
    cb.save(cb.simulate("reference", cb.point(0, 0), line=1332, events=2000), "cobalt.tra")
    message = refusal(run_cli("image", "cobalt.tra", "--response", folder / "response.zarr"))
    assert "energy window" in message


def test_events_of_another_camera_are_refused(run_cli, folder):
    events = cb.load(folder / "events.csv")
    cb.save(events.assign(z2=events.z2 - 200), "deep.csv")
    message = refusal(run_cli("image", "deep.csv", "--response", folder / "response.zarr"))
    assert "another camera" in message


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--volume", "0:1,0:1"], "three ranges"),
        (["--field", "wide"], "Write a width"),
        (["--background", "shufled"], "Did you mean 'shuffled'"),
        (["--background", "absent.csv"], "absent.csv"),
        (["--response", "absent.zarr"], "no such store"),
        (["--camera", "refrence"], "reference"),
        (["-o", "images.tra"], "events"),
    ],
)
def test_a_mistyped_option_gets_one_message(run_cli, folder, arguments, cause):
    assert cause in refusal(run_cli("image", folder / "events.csv", *arguments))

import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conebin import ConebinWarning, InputError, load_camera
from conebin.cameras.camera import Camera
from conebin.cameras.load import camera_from_toml

TEXT = """\
# Détecteur à deux étages
name = "bench"

[[layers]]
material = "Si"
role = "scatterer"
size = [40, 30]
thickness = 0.5
pitch = 2.5
resolution = { constant = 2 }

[[layers]]
material = "CZT"
role = "absorber"
size = 60
thickness = 5
top = -40
pitch = 6
count = 2
spacing = 8
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "camera.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_camera(path)

    return load


def test_the_reference_camera_is_the_papers():
    silicon, telluride = load_camera("reference").layers
    assert silicon.shape == telluride.shape == (50, 50, 25)
    np.testing.assert_array_equal(np.diff([*silicon.tops, *telluride.tops]), -2)
    assert silicon.resolution.fwhm(400) == pytest.approx(20**0.5)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" = ", "\N{NO-BREAK SPACE}=\t"),
        TEXT.replace("thickness", "Thickness").replace("[[layers]]", "[[LAYERS]]"),
        TEXT.replace('"absorber"', '"Absorber "'),
        TEXT.replace("count = 2", "count = 2.0"),
        TEXT.replace("= 2\n", '= "2"\n').replace("0.5", '"0.5"').replace("-40", '"-40"'),
        TEXT.replace("resolution = { constant = 2 }", "[layers.resolution]\nconstant = 2"),
    ],
    ids=lambda content: "",
)
def test_a_file_as_people_save_it_gives_the_same_camera(load, content):
    assert load(content) == load(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("thickness = 5", "thikness = 5", r"layers\]\] 2: unknown key 'thikness'.*'thickness'"),
        ("name =", "nmae =", "unknown key 'nmae'.*'name'"),
        ("constant", "constnat", "unknown key 'constnat'.*'constant'"),
        ("[[layers]]", "[[layer]]", "unknown key 'layer'.*'layers'"),
        ("spacing = 8", "spacing = 8\nwindow = 3", "Move it above the first"),
        ("thickness = 5", "thickness = 5\nThickness = 6", "given twice"),
        ("thickness = 0.5", "thickness = 0,5", "a point in decimals"),
        ("thickness = 0.5", 'thickness = "0.5 mm"', "plain number in mm"),
        ("thickness = 0.5", "thickness = nan", "thickness is nan"),
        ("thickness = 0.5", "thickness = -1", "must be greater"),
        ("thickness = 0.5", "thickness = true", "thickness is True"),
        ("thickness = 0.5\n", "", "thickness is missing"),
        ("size = 60", "size = [60, 60, 5]", "two numbers"),
        ("size = 60", "size = 6e4", "5000"),
        ("pitch = 6", "pitch = 7", "whole number of 7 mm pixels"),
        ("pitch = 6\n", "", "pitch is missing"),
        ("spacing = 8", "spacing = 3", "overlap at a spacing"),
        ("spacing = 8\n", "", "spacing is missing"),
        ("top = -40", "top = 0", r"1 \(z from 0.* and 2.* overlap"),
        ("count = 2", "count = 1000000000", "1000"),
        ("count = 2", "count = 2.5", "number of layers"),
        ('"CZT"', '"CZTe2x"', "neither a known material"),
        ('"CZT"', "“CZT”", "straight quotes"),
        ('"absorber"', '"calorimeter"', "scatterer, absorber, both, passive"),
        ('"absorber"', '"passive"', "No layer is the absorber"),
        ("{ constant = 2 }", "0.03", "Write it as"),
        ("constant = 2", "proportional = 7", "0.01 for 1%"),
        ("# D", "```toml\n# D", "line 1"),
        ('"Si"', '"Si."', "Did you mean 'Si'"),
        ("thickness = 0.5", 'thickness = "1,000"', "plain number in mm"),
        (TEXT, "", "layers is missing"),
        ("top = -40", "top = -10\nturn = [30, 0, 0]", "1 .* and 2.* overlap once turned"),
        ("top = -40", "top = -40\nturn = 30", "about x, y and z"),
        ("top = -40", "top = -40\ndepth_sigma = -1", "depth_sigma is -1"),
        ("name =", "most_hits = 11\nname =", "from 2 to 10"),
        ("name =", 'most_hits = 3\norder = "height"\nname =', "only two hits"),
        (TEXT, TEXT + "[[heads]]\n[[heads]]", r"1 of \[\[heads\]\] 1 and .*\]\] 2 overlap"),
        (TEXT, TEXT + "[[heads]]\nshfit = [1, 2, 3]", r"heads\]\] 1: unknown key.*'shift'"),
        (TEXT, TEXT + "[[heads]]\nshift = [1, 2]", "x, y and z in mm"),
        (TEXT, TEXT + "[[heads]]\npitch = 2", "key of a stack"),
        (TEXT, TEXT + "[[heads]]\n" * 101, "over 200 stacks"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_remedy(load, old, new, message):
    with pytest.raises(InputError, match=f"camera.toml.*{message}"):
        load(TEXT.replace(old, new))


def test_a_name_in_an_unmarked_code_page_gets_a_warning(load):
    with pytest.warns(ConebinWarning, match="UTF-8"):
        camera = load(TEXT.replace("bench", "相机").encode("gbk"))
    assert camera.layers == load(TEXT).layers


def test_too_many_stacks_are_refused(load):
    stack = TEXT[TEXT.rindex("[[layers]]") :]
    with pytest.raises(InputError, match="at most 200"):
        load(stack * 5000)


@pytest.mark.parametrize("name", ["absent.toml", "~old.toml", ".", "x" * 5000, "nul\0"])
def test_a_missing_file_is_named(name):
    with pytest.raises(InputError, match="no camera file"):
        load_camera(name)


def test_stacks_may_interleave_and_touch(load):
    text = TEXT.replace("top = -40", "top = 5").replace("spacing = 8", "spacing = 5.5")
    assert load(text).layers[1].bottom == -5.5


@given(st.text(max_size=40), st.floats(0.01, 30), st.booleans())
def test_a_camera_survives_its_own_toml(name, thickness, electron_range):
    settings = camera_from_toml(TEXT).model_dump() | {"electron_range": electron_range}
    settings["layers"][0]["thickness"] = thickness
    camera = Camera.model_validate(settings | {"name": name})
    assert camera_from_toml(camera.to_toml()) == camera


@pytest.mark.parametrize("name", ["layered", "czt", "heads"])
def test_geant4s_cameras_load_with_real_electrons_and_survive_their_own_toml(test_data, name):
    camera = load_camera(test_data / "geant4" / f"{name}.toml")
    assert camera.electron_range
    assert camera_from_toml(camera.to_toml()) == camera


def test_a_camera_recorded_before_there_was_a_choice_of_order_keeps_its_meaning(load):
    text = TEXT.replace('"absorber"', '"both"')
    recorded = camera_from_toml("electron_range = false\n" + text)
    assert (recorded.electron_range, recorded.order) == (False, "height")
    for camera in (recorded, load(text)):
        assert camera_from_toml(camera.to_toml()) == camera
    assert load(text).order == "likelihood"


def test_the_fingerprint_follows_the_physics_and_not_the_spelling(load):
    fingerprint = load(TEXT).fingerprint()
    assert load(TEXT.replace("bench", "b").replace("CZT", "CdZnTe")).fingerprint() == fingerprint
    for old, new in [
        ("CZT", "CdTe"),
        ("pitch = 6", "pitch = 3"),
        ("constant = 2", "constant = 3"),
        ("name =", "most_hits = 3\nname ="),
        ("top = -40", "top = -40\nturn = [0, 0, 5]"),
        ("top = -40", "top = -40\ndepth_sigma = 1"),
        (TEXT, TEXT + "[[heads]]\nshift = [0, 0, 1]"),
    ]:
        assert load(TEXT.replace(old, new)).fingerprint() != fingerprint

"""Each option is declared once, and every interface has it."""

import inspect

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st

import conebin as cb
from conebin.cli.main import main
from conebin.estimation.cube_operator import ENGINES
from conebin.estimation.methods import METHODS
from conebin.events.table import POINTING
from conebin.grids.sky import FRAMES
from conebin.imaging.option import Option, number
from conebin.imaging.settings import OPTIONS, Settings
from conebin.serving.catalogue import Catalogue
from conebin.serving.controls import Controls
from conebin.serving.form import LEFT_OUT, checked_form

CRAB = SkyCoord(83.6331, 22.0145, unit="deg")
CRAB_GALACTIC = (184.5575, -5.7843)


@pytest.fixture(scope="module")
def widgets():
    controls = Controls(Catalogue(), checked_form(), print, print)
    return {name for part in controls.layout for each in part.select() for name in each.css_classes}


@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_is_in_python_on_the_command_line_and_in_the_dashboard(name, widgets):
    option = OPTIONS[name]
    functions = {"read": cb.read_events, "select": cb.select_events, "measure": cb.measure}
    function = functions.get(option.stage, cb.reconstruct)
    assert name in inspect.signature(function).parameters
    assert name in function.__doc__.partition("Parameters")[2].partition("Returns")[0]
    command = main.get_command(None, "measure" if option.stage == "measure" else "image")
    assert option.flag in {each.opts[0] for each in command.params}
    if option.stage != "measure":
        assert (name in widgets) != bool(LEFT_OUT.get(name))


def test_a_keyword_of_another_stage_is_not_taken_silently():
    with pytest.raises(TypeError, match="theta"):
        cb.reconstruct(None, theta=(0, 90))


def test_a_number_may_have_a_word_in_its_place():
    gain = Option("project", number("auto or a factor", word="auto"), "Gain", "", flag="--gain")
    assert [gain.checked(text) for text in ("Auto", "1.04")] == ["auto", 1.04]
    with pytest.raises(cb.InputError, match="auto or a factor"):
        gain.checked("high")


def test_the_choices_are_those_that_the_stages_know():
    assert set(OPTIONS["methods"].kind.choices) == {*METHODS, "back-projection"}
    assert set(OPTIONS["frame"].kind.choices) == set(FRAMES)
    assert set(OPTIONS["engine"].kind.choices) == set(ENGINES)


reals = st.floats(-1e9, 1e9)
spans = st.tuples(reals, reals).map(sorted)


@given(reals, st.tuples(st.none(), reals) | spans, st.tuples(spans, spans, reals), st.integers(0))
def test_a_value_survives_being_written_after_its_flag(beta, time, volume, seed):
    settings = Settings(beta=beta, time=time, volume=volume, seed=seed, regions=[(beta, 1, 2)] * 2)
    for name, value in settings.of().items():
        texts = OPTIONS[name].texts(value)
        assert OPTIONS[name].checked(texts if OPTIONS[name].repeated else texts[0]) == value


def test_quantities_and_arrays_become_plain_numbers_in_conebins_units():
    settings = Settings(
        line=0.5 * u.MeV,
        energy=(0.25 * u.MeV, None),
        field=[120, 60] * u.arcmin,
        volume=[[-1, 1] * u.cm, np.array([0, 5]), 0.25 * u.m],
        upper_limits=[[1, 2, 3] * u.cm, (60 * u.arcmin, 2)],
        time=[1, 2] * u.min,
    )
    assert (settings.line, settings.energy, settings.field) == (500, (250, None), (2, 1))
    assert settings.volume == ((-10, 10), (0, 5), (250, 250))
    assert (settings.upper_limits, settings.time) == (((10, 20, 30), (1, 2)), (60, 120))


def test_a_sky_coord_is_placed_in_the_frame_of_the_image():
    both = SkyCoord([CRAB, CRAB]).galactic
    settings = Settings(centre=CRAB.fk4, upper_limits=both, regions=[(CRAB, 30 * u.arcmin)])
    placed = settings.placed("galactic")
    for place in (placed.centre, *placed.upper_limits, placed.regions[0][:2]):
        assert place == pytest.approx(CRAB_GALACTIC, abs=1e-3)
    assert placed.regions[0][2] == 0.5
    with pytest.raises(cb.InputError, match="not fixed to the stars"):
        settings.placed("camera")


def test_a_source_is_imaged_and_fitted_at_its_sky_coord():
    events = cb.simulate("reference", cb.point(0, 0), events=1500, seed=1)
    x_and_z = (CRAB_GALACTIC[0] + 90, 0, *CRAB_GALACTIC)
    columns = zip(POINTING, x_and_z, strict=True)
    events = events.assign({name: events["e1"] * 0 + angle for name, angle in columns})
    images = cb.reconstruct(
        events, "cone", methods="mle", centre=CRAB.galactic, field=12 * u.deg, regions=[(CRAB, 4)]
    )
    source = cb.source_table(images).iloc[0]
    assert (source["alpha"], source["delta"]) == pytest.approx((83.63, 22.01), abs=0.3)
    assert images["region_counts"].item() == pytest.approx(1500, rel=0.15)
    for frame in ("camera", "galactic"):
        fit = cb.fit_arm(events, CRAB, frame=frame)
        assert fit["fwhm"].item() == pytest.approx(cb.fit_arm(events, (0, 0)).fwhm.item(), rel=0.05)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"line": 3 * u.mm}, "in keV"),
        ({"centre": [1, 2] * u.mm}, "in deg"),
        ({"centre": SkyCoord([CRAB, CRAB])}, "one place"),
        ({"upper_limits": (8, -5)}, "list of places"),
        ({"energy": (700, 600)}, "runs backward"),
        ({"energy": (np.nan, 600)}, "takes a range"),
        ({"volume": ((0, 1), (0, 1))}, "three ranges"),
        ({"methods": 3}, "any of mle"),
        ({"first": 2.5}, "whole number"),
        ({"seed": "1" * 400 + "x"}, "whole number"),
        ({"beta": 10**400}, "within"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(mistake, cause):
    with pytest.raises(cb.InputError, match=cause):
        Settings(**mistake)

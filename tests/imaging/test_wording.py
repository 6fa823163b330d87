"""A message names an option as its reader would give it."""

import inspect
import pickle
import warnings

import pytest

import conebin as cb
from conebin.imaging.wording import for_python, with_keywords
from conebin.serving.form import for_visitors


@pytest.mark.parametrize(
    ("message", "python", "dashboard"),
    [
        ("--beta is 3.", "`beta` is 3.", "“β of MAP” is 3."),
        ("Use --arm with --response cone.", "Use `arm=` with `response='cone'`.",
         "Use “ARM FWHM” with “Response: cone”."),
        ("Check --line, --length-unit (--columns).", "Check `line=`, `length_unit=` (`columns=`).",
         "Check “Lines”, “Length unit” (“Columns of a table”)."),
        ("Try --volume=-5:5,0:9.5,300", "Try `volume=((-5, 5), (0, 9.5), (300, 300))`",
         "Try “Near-field volume: -5:5,0:9.5,300”"),
        ("--method smooth helps", "`methods='smooth'` helps", "“Methods: smooth” helps"),
        ("--region 1,2,0 has no size", "`regions=[(1, 2, 0)]` has no size",
         "“Totals in regions: 1,2,0” has no size"),
        ("Widen --time 10.05:inf; most", "Widen `time=(10.05, None)`; most",
         "Widen “Time: 10.05:inf”; most"),
        ("Use --orientation FILE, or --line Cs-137.", "Use `orientation=`, or `line='Cs-137'`.",
         "Use “Orientation”, or “Lines: Cs-137”."),
        ("as --columns e1=A,e2=B.", "as `columns='e1=A,e2=B'`.",
         "as “Columns of a table: e1=A,e2=B”."),
    ],
)  # fmt: skip
def test_flags_become_keywords_and_labels(message, python, dashboard):
    assert with_keywords(message, inspect.signature(cb.reconstruct).parameters) == python
    assert for_visitors(message) == dashboard


@pytest.mark.parametrize(
    "message",
    ["Run `conebin response --line 511`.", "--line.csv: empty", "a--line", "'--line'", "--unknown"],
)
def test_commands_and_the_users_own_words_stay(message):
    assert with_keywords(message, {}) == for_visitors(message) == message


def test_a_function_s_own_keywords_come_first():
    parameters = inspect.signature(cb.build_response).parameters
    worded = with_keywords("--method, --from, --pooling 0 or --overwrite", parameters)
    assert worded == "`method=`, `runs=`, `pooling=0` or `overwrite=True`"


def test_python_hears_keywords_while_the_command_line_hears_flags(run_cli, caplog):
    events = cb.simulate("reference", cb.point(0, 0), events=500, seed=1)
    with pytest.raises(cb.InputError, match="Give its bounds with `volume=`"):
        cb.reconstruct(events, voxels=(3, 3, 3))
    with caplog.at_level("INFO", "conebin"):
        images = cb.reconstruct(events, "cone", methods="mle")
    with pytest.warns(cb.ConebinWarning, match="Widen `field=`"):
        for_python(lambda: warnings.warn("Widen --field", cb.ConebinWarning, stacklevel=1))()
    assert "`energy=` changes that" in caplog.text
    assert "--" not in caplog.text + "".join(images.attrs["notes"])
    cb.save(events, "events.zarr")
    assert "with --volume" in run_cli("image", "events.zarr", "--voxels", "3,3,3").stderr


def test_a_public_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(cb.reconstruct)) is cb.reconstruct

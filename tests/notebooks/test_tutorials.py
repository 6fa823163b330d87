"""The tutorials run, and bear out their prose. `validation.tutorials` runs the dear ones too."""

import ast
import re

import pytest
from validation.tutorials import FOLDER, NAMES, check, read

import conebin

DEAR = {"7-sharper-and-smoother", "8-several-lines"}  # They build responses that no test shares.


def sources(name, cell_type):
    return "\n".join(cell.source for cell in read(name).cells if cell.cell_type == cell_type)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in DEAR])
def test_a_tutorial_runs_bears_out_its_prose_and_leaves_no_files(name):
    check(name)


@pytest.mark.parametrize("name", NAMES)
def test_a_tutorial_is_kept_without_outputs(name):
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in read(name).cells)


@pytest.mark.parametrize("name", NAMES)
def test_a_tutorial_uses_only_public_names(name):
    code = sources(name, "code")
    assert re.findall(r"(?:from|import) conebin.*", code) == ["import conebin as cb"]
    assert set(re.findall(r"\bcb\.(\w+)", code + sources(name, "markdown"))) <= set(conebin.__all__)


@pytest.mark.parametrize("name", NAMES)
def test_a_tutorials_links_lead_to_files(name):
    links = re.findall(r"\]\((?!https:)([^)#]+)", sources(name, "markdown"))
    assert [link for link in links if not (FOLDER / link).is_file()] == []


@pytest.mark.parametrize("name", NAMES)
def test_a_tutorial_writes_over_nothing_that_a_reader_could_name(name):
    """A call that can replace a file spells out a place in the tutorial's own temporary folder."""
    for call in ast.walk(ast.parse(sources(name, "code"))):
        if isinstance(call, ast.Call):
            method, text = getattr(call.func, "attr", ""), ast.unparse(call)
            exports = re.fullmatch("to_(csv|parquet|netcdf|zarr)|savefig", method) and call.args
            replaces = any(keyword.arg == "overwrite" for keyword in call.keywords)
            if exports or replaces or method.startswith("write"):
                assert "Path(scratch" in text, text

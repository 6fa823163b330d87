"""The root conftest of the release's tests, when they run on this checkout.

They import private names, which were free to move. Each is looked up where it is now, and a test
that needs one that is gone is skipped. Tests of what was changed on purpose are expected to fail.
"""

import builtins
import os
import re
from functools import cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest

import conebin

_import = builtins.__import__

_CHANGED = {
    "a message's wording: in Python it names keywords and not flags": (
        "a_fit_that_cannot_work_says_why",
        "energies_that_cannot_be_kev_need_their_unit",
        "a_selection_that_cannot_work_says_why",
        "a_refusal_names_the_file_the_place_and_the_cause",
        "choices_that_cannot_hold_name_their_remedy",
        "a_write_that_stops_halfway_leaves_the_old_file",
        "what_cannot_be_written_is_refused_with_the_cause[dataset1-",
    ),
    "a new warning, which these tests take for an error": (
        "impossible_kinematics_point_to_the_columns_and_units",
        "more_events_than_the_scanner_holds_at_once_come_in_order",
        "numbers_are_read_as_python_reads_them",
        "a_source_outside_the_field_is_warned_of",
    ),
    "what was refused or ignored is now read": (
        "gate_coincidences_without_an_order_are_refused",
        "joined_files_are_read_through_and_events_after_the_end_are_reported",
        "a_rotated_detector_is_reported",
    ),
    "a CSV of sources or pixels ends with a column that names the frame": (
        "text_in_a_csv_is_never_a_formula",
        "the_source_list_is_a_table_of_its_own",
        "an_empty_source_list_keeps_its_header",
    ),
    "it depends on a private name": (
        "a_scheduler_that_does_not_answer_gets_the_remedy",
        "each_kind_verifies_and_reads_as_plain_xarray_reads_it[measurement]",
    ),
}


def pytest_collection_modifyitems(items):
    for item in items:
        for reason, names in _CHANGED.items():
            if item.name.removeprefix("test_").startswith(names):
                item.add_marker(pytest.mark.xfail(reason=reason))


class Gone:
    def __init__(self, name):
        self._name = name

    def _skip(self, *_, **__):
        pytest.skip(f"needs the private {self._name}", allow_module_level=True)

    __call__ = __getitem__ = __iter__ = _skip

    def __getattr__(self, name):
        if "PYTEST_CURRENT_TEST" not in os.environ:  # pytest probes each name that it collects.
            raise AttributeError(name)
        self._skip()


@cache
def _sources():
    package = Path(conebin.__file__).parent
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path.read_text("utf-8")
        for path in package.rglob("*.py")
    }


def _variables(unit):
    """The release's took a unit of length, where today's takes a domain."""
    from conebin.grids.domain import Domain
    from conebin.grids.sky import ImageGrid
    from conebin.grids.volume import Volume
    from conebin.inference.variables import variables

    return variables(Domain(Volume(((0, 1),) * 3, (1, 1, 1)) if unit == "mm" else ImageGrid()))


def _now(module, name):
    if module == "conebin.inference.variables":
        return _variables
    try:
        return getattr(_import(module, fromlist=[name]), name)
    except (ImportError, AttributeError):
        definition = re.compile(rf"^(def |class )?{name}\b[(: ]", re.MULTILINE)
        homes = [home for home, text in _sources().items() if definition.search(text)]
        if len(homes) == 1:
            return getattr(import_module(homes[0]), name)
        modules = [home for home in _sources() if home.endswith(f".{name}")]
        return import_module(modules[0]) if len(modules) == 1 else Gone(name)


def _following_moves(name, globals=None, locals=None, fromlist=(), level=0):
    importer = (globals or {}).get("__file__") or ""
    is_a_test = importer.startswith(str(Path(__file__).with_name("tests")))
    if name.startswith("conebin") and fromlist and is_a_test:
        return SimpleNamespace(**{each: _now(name, each) for each in fromlist})
    return _import(name, globals, locals, fromlist, level)


builtins.__import__ = _following_moves

"""This checkout against the first release's own commit. `validation.release` does far more."""

import inspect
import shutil
import tomllib
from contextlib import chdir
from pathlib import Path

import pytest
from benchmarks.release import COMMIT, Version
from validation.release import checks, outputs

import conebin as cb

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    if not checks.is_in_history():
        pytest.skip(f"commit {COMMIT} is not in this clone's history")
    return checks.unpack(tmp_path_factory.mktemp("release"))


def pinned(root):
    return tomllib.loads((root / "tests/interface.toml").read_text(encoding="utf-8"))


def test_the_pinned_flags_and_json_keys_include_the_releases(tree):
    old, new = pinned(tree), pinned(Path(__file__).parents[1])
    for section in ("flags", "json"):
        for command, names in old[section].items():
            assert set(names.split()) <= set(new[section][command].split()), command


def test_every_call_that_the_release_took_is_taken_with_the_same_defaults(tree):
    for name, text in pinned(tree)["python"].items():
        if inspect.isclass(public := getattr(cb, name)):
            assert text in [base.__name__ for base in public.__mro__]
            continue
        old = inspect.signature(eval(f"lambda {' '.join(text.split())}: None")).parameters
        new = inspect.signature(public).parameters
        for place, each in enumerate(old.values()):
            assert new[each.name].kind == each.kind, (name, each)
            assert each.default in (each.empty, new[each.name].default), (name, each)
            assert each.kind == each.KEYWORD_ONLY or list(new)[place] == each.name, (name, each)
        assert all(new[added].default is not inspect.Parameter.empty for added in new.keys() - old)


def test_every_command_in_the_releases_manual_parses(tree):
    commands = checks.documented_commands(tree)
    assert len(commands) > 40
    for words in commands:
        checks.parse(words)


def test_the_releases_stores_load_and_export_as_it_loaded_and_exported_them(tree, tmp_path):
    old, new = (
        shutil.copytree(tree / "tests/storage/version_1", tmp_path / name)
        for name in ("old", "new")
    )
    commands = checks.exports(["events"], ["response"], ["images"])
    release = Version(tree / "analysis", tmp_path / "cache")
    release.python("-m", "validation.release.outputs", *commands, folder=old)
    with chdir(new):
        outputs.run(commands)
    assert len(list(old.glob("*.pickle"))) == 8
    assert outputs.breaks(old, new) == []
    assert checks.changed_stores(old) == []
    assert checks.changed_tables(old, new) == []

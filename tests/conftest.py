"""Fixtures that every test folder shares."""

import gc
import json
import os
from collections import Counter

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from scripts.driving.browser import chromium, visitor
from scripts.find_browser import REMEDY, find_browser
from validation import known_files

from conebin.cli.main import main


def pytest_addoption(parser):
    parser.addoption("--sweeps", action="store_true", help="Run the cases that a sweep leaves out.")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: a long check from end to end, for `make test-slow`.")
    config.addinivalue_line(
        "markers",
        "sweep(quick=()): more of what other tests show. Only the cases at the positions `quick` "
        "run with the suite, and the rest with --sweeps.",
    )
    settings.register_profile(
        "seeded",
        derandomize=True,
        deadline=None,
        database=None,
        max_examples=50,
        suppress_health_check=[HealthCheck.too_slow],
    )
    settings.load_profile("seeded")
    # The libraries bring a million objects that never die, and each full collection visits them.
    gc.set_threshold(5000, 10, 50)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    seen, quick, swept = Counter(), [], []
    for item in items:
        mark, function = item.get_closest_marker("sweep"), item.nodeid.partition("[")[0]
        is_swept = mark and seen[function] not in mark.kwargs.get("quick", ())
        (swept if is_swept else quick).append(item)
        seen[function] += 1
    items[:], others = (swept, quick) if config.getoption("sweeps") else (quick, swept)
    config.hook.pytest_deselected(items=others)


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """One response cache for the whole run, so the user's own is left alone."""
    base = tmp_path_factory.getbasetemp()
    run_folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CONEBIN_CACHE", os.environ.get("CONEBIN_CACHE", str(run_folder / "cache")))
        yield


@pytest.fixture(scope="session")
def test_data():
    """The folder of event files with known answers."""
    if not known_files.FOLDER.is_dir():
        _missing(known_files.ABSENT)
    return known_files.FOLDER


@pytest.fixture(scope="session")
def reference_response():
    """The reference camera at 661.7 keV, with the paper's bins and statistics, in memory."""
    return _cached_response("paper")


@pytest.fixture(scope="session")
def small_binning(tmp_path_factory):
    """A binning file of 15 × 15 pixels over 24°, with the paper's data bins."""
    path = tmp_path_factory.mktemp("binning") / "small.toml"
    path.write_text("[image]\npixels = 15\nfield = 24\n")
    return path


@pytest.fixture(scope="session")
def small_response(small_binning):
    """The reference camera at 661.7 keV on `small_binning`, in memory."""
    return _cached_response(small_binning)


@pytest.fixture
def run_json(run_cli):
    """Runs `conebin ARGS --json`, which must succeed, and gives the object that it printed."""

    def run(*args):
        result = run_cli(*args, "--json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return run


@pytest.fixture
def run_cli(tmp_path, monkeypatch):
    """Runs `conebin ARGS` in this process, in an empty folder. A crash fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *args: CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)


# Not for the whole session: Playwright keeps an event loop running, which other tests would find.
@pytest.fixture(scope="module")
def browser():
    if find_browser() is None:
        _missing(REMEDY)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with visitor(browser) as page:
        yield page


def _missing(reason):
    pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


def _cached_response(binning):
    from conebin.cameras.load import load_camera
    from conebin.responses.cube.cached import cached_response

    return cached_response(load_camera("reference"), line="Cs-137", binning=binning).load()

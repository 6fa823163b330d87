import json
import os
import subprocess
import sys

import pytest

import conebin as cb

# Prints, after the command, the modules that the command's own process has imported.
COMMAND = """
import sys
from conebin.__main__ import run
try:
    run()
finally:
    print(*sys.modules, file=sys.stderr)
"""


def image(folder, *arguments):
    command = [sys.executable, "-c", COMMAND, "image", *arguments, "--json"]
    environment = os.environ | {"CONEBIN_THREADS": "2"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_second_process_makes_the_page_and_the_first_imports_only_what_it_needs(tmp_path):
    cb.save(cb.simulate("reference", cb.point(8, -5), events=600, seed=1), tmp_path / "run.csv")
    (tmp_path / "images.html").write_text("1 2 3 4 5 6 7 8\n" * 200)
    done = image(tmp_path, "run.csv", "--response", "cone", "--overwrite")
    assert done.returncode == 0
    source = json.loads(done.stdout)["sources"][0]
    assert f"{source['counts']:,.0f} " in (tmp_path / "images.html").read_text(encoding="utf-8")
    assert (tmp_path / "images.html.kept").read_text().startswith("1 2 3")
    imported = done.stderr.split()
    assert "numba" in imported
    slow = {"bokeh", "holoviews", "panel", "astropy", "distributed", "dask.array", "scipy.optimize"}
    assert not slow.intersection(imported)


def test_bad_input_ends_both_processes_with_one_message(tmp_path):
    done = image(tmp_path, "absent.csv")  # This returns only once no process holds the pipes.
    assert done.returncode == 2
    assert done.stderr.count("absent.csv") == 1
    assert not list(tmp_path.iterdir())

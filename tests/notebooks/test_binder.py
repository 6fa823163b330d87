"""As much of Binder's build as runs quickly. scripts/check_binder.py does the rest."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]


def test_repo2docker_installs_the_package_and_runs_our_scripts():
    command = [sys.executable, "-m", "repo2docker", "--no-build", "--user-id=1000"]
    command += ["--user-name=jovyan", ROOT]
    dockerfile = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)
    steps = ["python=3.12", "src/ ${REPO_DIR}", '-r "binder/requirements.txt"', "binder/postBuild"]
    places = [dockerfile.index(step) for step in steps]
    assert places == sorted(places)
    assert "binder/start" in dockerfile


@pytest.mark.slow
def test_the_build_script_sets_up_the_proxy_and_runs_the_tutorials_as_a_session_would(tmp_path):
    start = shutil.copytree(ROOT / "binder", tmp_path / "binder") / "start"
    # Kernels for another processor would take minutes to compile.
    start.write_text(start.read_text().replace("export NUMBA_CPU_NAME", ": NUMBA_CPU_NAME"))
    (tmp_path / "notebooks").mkdir()
    cell = nbformat.v4.new_code_cell("!echo $OPENBLAS_NUM_THREADS > ../ran")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "notebooks" / "1-a.ipynb")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "HOME": str(tmp_path), "OPENBLAS_NUM_THREADS": "7"}
    environment["JUPYTER_CONFIG_DIR"] = str(tmp_path / ".jupyter")
    subprocess.run(["binder/postBuild"], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / ".jupyter" / "jupyter_server_config.py").is_file()
    assert (tmp_path / "ran").read_text() == "1\n"
    assert not nbformat.read(tmp_path / "notebooks" / "1-a.ipynb", 4).cells[0].execution_count


def test_a_session_runs_on_one_thread():
    environment = {name: value for name, value in os.environ.items() if name != "CONEBIN_THREADS"}
    command = [ROOT / "binder" / "start", "sh", "-c", "echo $CONEBIN_THREADS"]
    assert subprocess.check_output(command, env=environment, text=True) == "1\n"

"""As much of Binder's build as runs without a container engine."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_repo2docker_installs_the_package_and_runs_our_scripts():
    command = [sys.executable, "-m", "repo2docker", "--no-build", "--user-id=1000"]
    command += ["--user-name=jovyan", ROOT]
    dockerfile = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)
    steps = ["python=3.12", "src/ ${REPO_DIR}", '-r "binder/requirements.txt"', "binder/postBuild"]
    places = [dockerfile.index(step) for step in steps]
    assert places == sorted(places)
    assert "binder/start" in dockerfile


def test_the_build_script_sets_up_the_proxy_and_warms_the_cache(tmp_path, reference_response):
    binder = shutil.copytree(ROOT / "binder", tmp_path / "binder")
    # Kernels for another processor would take minutes to compile.
    start = (binder / "start").read_text()
    (binder / "start").write_text(start.replace("export NUMBA_CPU_NAME", ": NUMBA_CPU_NAME"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "JUPYTER_CONFIG_DIR": str(tmp_path / "jupyter")}
    subprocess.run(["binder/postBuild"], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "jupyter" / "jupyter_server_config.py").is_file()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["binder", "jupyter"]


def test_a_session_runs_on_one_thread():
    environment = {name: value for name, value in os.environ.items() if name != "CONEBIN_THREADS"}
    command = [ROOT / "binder" / "start", "sh", "-c", "echo $CONEBIN_THREADS"]
    assert subprocess.check_output(command, env=environment, text=True) == "1\n"

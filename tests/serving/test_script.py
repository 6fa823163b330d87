import subprocess
from types import SimpleNamespace

from conebin.serving.files import SCRIPT, file_content
from conebin.views.comparison.view import View
from views.made_up import made_up_images


def test_the_script_stops_at_a_failed_step_and_so_draws_no_old_data(tmp_path):
    snapshot = SimpleNamespace(
        images=made_up_images(), store="old.zarr", commands=["conebin image"]
    )
    (tmp_path / SCRIPT).write_bytes(file_content(snapshot, View(), SCRIPT))
    (tmp_path / "conebin").write_text('#!/bin/sh\necho "$1"\n[ "$1" != image ]\n')
    (tmp_path / "conebin").chmod(0o755)
    ended = subprocess.run(
        ["/bin/sh", SCRIPT], cwd=tmp_path, env={"PATH": str(tmp_path)}, capture_output=True
    )
    assert (ended.returncode, ended.stdout) == (1, b"image\n")

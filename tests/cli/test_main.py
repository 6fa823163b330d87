import socket
import subprocess
import sys

import pytest

from conebin.cli.main import COMMANDS


@pytest.mark.parametrize("command", [None, *COMMANDS])
def test_help_loads_no_numerical_library(command):
    code = (
        "import sys; from conebin.cli.main import main\n"
        "main(sys.argv[1:], standalone_mode=False)\n"
        "sys.exit('numpy' in sys.modules)"
    )
    arguments = [command, "--help"] if command else ["--help"]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True)
    assert done.returncode == 0
    assert b"Usage:" in done.stdout


def test_a_file_name_cannot_steer_the_terminal(run_cli):
    result = run_cli("info", "\x1b[2Jabsent.csv")
    assert result.exit_code == 2
    assert "\x1b" not in result.stderr
    assert "absent.csv" in result.stderr


def test_a_scheduler_that_does_not_answer_gets_the_remedy(run_cli, monkeypatch):
    monkeypatch.setattr("conebin.cli.options.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        result = run_cli("demo", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert result.exit_code == 2
    assert "--scheduler local" in result.stderr

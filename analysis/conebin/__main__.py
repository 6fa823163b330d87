"""The `conebin` process, which `python -m conebin` also starts."""

from conebin.cli.main import main
from conebin.cli.process import own_process


def run() -> None:
    with own_process():
        main(prog_name="conebin")


if __name__ == "__main__":
    run()

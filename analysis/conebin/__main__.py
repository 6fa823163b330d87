"""The `conebin` process, which `python -m conebin` also starts."""

import gc

from conebin.cli.main import main

_YOUNG_COLLECTIONS_PER_FULL_ONE = 200


def run() -> None:
    # The libraries bring a million objects that never die. Walking over them again and again, as
    # they load and at the exit, would take a quarter of a short run.
    gc.set_threshold(*gc.get_threshold()[:2], _YOUNG_COLLECTIONS_PER_FULL_ONE)
    try:
        main(prog_name="conebin")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()

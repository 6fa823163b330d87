"""Whether the stores and programs of the first release work unchanged, against its own commit.

Run as `python -m validation.release [outputs] [manual] [tests]`.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.release import COMMIT, release, work
from validation.observations import arguments
from validation.release import checks
from validation.release.outputs import breaks


def outputs(folder):
    """Both versions run the same commands, and this one also exports the release's stores."""
    exports = checks.exports(checks.EVENTS, checks.RESPONSES, checks.IMAGES)
    old, new, mixed = (folder / name for name in ("old", "new", "mixed"))
    for version, place in ((release(), old), (work(), new)):
        place.mkdir()
        (place / "bins.toml").write_text(checks.BINS)
        (place / "run.ori").write_text(checks.ORIENTATION)
        version.python("-m", "validation.release.outputs", *checks.COMMANDS, *exports, folder=place)
    for store in old.glob("*.zarr"):
        shutil.copytree(store, mixed / store.name)
    again = [f"{each} --overwrite" for each in checks.COMMANDS if each.startswith("image")]
    work().python("-m", "validation.release.outputs", *exports, *again, folder=mixed)
    return breaks(old, new) + checks.changed_stores(old) + checks.changed_tables(old, mixed)


def manual(folder):
    return checks.failed_examples(checks.unpack(folder / "tree"), folder)


def tests(folder):
    return ["Some of the release's tests fail."] if checks.run_tests(checks.unpack(folder)) else []


def main():
    parts = {each.__name__: each for each in (outputs, manual, tests)}
    given, failed = arguments(__doc__, parts=tuple(parts)), False
    if not checks.is_in_history():
        sys.exit(f"The release is commit {COMMIT}. Run this in a clone with the whole history.")
    for name in given.parts:
        with tempfile.TemporaryDirectory() as folder:
            found = parts[name](Path(folder).resolve())
        print(f"{name}: {len(found)} breaks", *found, sep="\n  ", flush=True)
        failed |= bool(found)
    sys.exit(failed)


if __name__ == "__main__":
    main()

"""Where the event files with known answers are."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = (ROOT / os.environ.get("CONEBIN_TEST_DATA", "../shared/data")).resolve()
ABSENT = f"no event files at {FOLDER}; set CONEBIN_TEST_DATA"


def data_folder() -> Path:
    if not FOLDER.is_dir():
        sys.exit(f"There are {ABSENT}.")
    return FOLDER

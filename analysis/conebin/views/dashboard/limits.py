"""How much one visitor may ask of a dashboard."""

MAX_UPLOAD_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_UPLOAD_FILES = 50
MAX_EVENTS = 5_000_000
MAX_DOWNLOAD_EVENTS = 500_000
MAX_SKY_COMPONENTS = 20
MAX_LINES = 4
MAX_RUN_SECONDS = 1800
MAX_RUNS_AT_ONCE = 6
"""Over all visitors, who have one run each. Further runs wait for their turn."""

"""The cost of one line of a camera's own response: `python -m benchmarks.any_camera [CAMERA...]`.

By default the camera is the reference with real electrons. Compiling is left out.
"""

import resource
import sys
import time

from conebin.cameras.load import load_camera
from conebin.responses.camera.tables import build_tables

LINE = 661.657


def main() -> None:
    cameras = [load_camera(each) for each in sys.argv[1:]]
    for camera in cameras or [load_camera("reference").model_copy(update={"electron_range": True})]:
        build_tables(camera, 600, events=50)
        start = time.process_time()
        noise = build_tables(camera, LINE)["effective_events"] ** -0.5
        seconds, peak = (
            time.process_time() - start,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        )
        print(
            f"| one line of {camera.name}, for all directions | {seconds:.0f} CPU-seconds | "
            f"{peak / 2**20:.1f} GiB; noise {noise.median():.2%}, at most {noise.max():.2%} |"
        )


if __name__ == "__main__":
    main()

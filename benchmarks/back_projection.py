"""Back-projection of 100,000 events onto the paper's pixels, against the release's.

Run as `python -m benchmarks.back_projection`. Times are those that the images record, as medians of
the calls after the first, which loads the kernels.
"""

import json
from statistics import median

import numpy as np
from benchmarks.release import release, work
from validation.known_files import data_folder

PROGRAM = """
import json, sys
import conebin as cb
events = cb.read_events(sys.argv[1])
runs = [cb.reconstruct(events, camera="reference", methods=["back-projection"]) for _ in range(6)]
print(json.dumps([[each.seconds.item() for each in runs[1:]], runs[0].counts.values.tolist()]))
"""


def measured(version):
    file = data_folder() / "reference/two_points.csv.gz"
    seconds, image = json.loads(version.python("-c", PROGRAM, file).output)
    return median(seconds), np.array(image)


def main():
    (ours, image), (released, expected) = measured(work()), measured(release())
    print(f"{ours:.3f} s against the release's {released:.3f} s: {released / ours:.1f}× quicker")
    print(f"The images differ by {np.abs(image - expected).max() / expected.max():.2%} of the peak")


if __name__ == "__main__":
    main()

"""Times cosipy's .tra reader. `read_tra.py` runs this in the peer's environment."""

import json
import sys
import time

import numpy as np
from cosipy.data_io import UnBinnedData

path, repeats = sys.argv[1], int(sys.argv[2])
# The constructor only loads settings for binning, which reading does not use.
reader = UnBinnedData.__new__(UnBinnedData)
seconds = []
for _ in range(repeats):
    start = time.perf_counter()
    reader.read_tra(input_name=path)
    seconds.append(time.perf_counter() - start)
data = reader.cosi_dataset
theta, latitude = data["Phi"].mean(), np.abs(data["Psi galactic"]).mean()
print(json.dumps({"seconds": min(seconds), "theta": theta, "latitude": latitude}))

"""Image a simulated source while the reference camera slews and rolls, through its own response.

Run as `python -m validation.turning`.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import conebin as cb
from conebin.events.table import POINTING
from conebin.grids.directions import rotation_to, separation, to_angles, to_vector

APERTURE = 8.0
"""Degrees round the source within which the image's fluence is summed."""


def slew(centre: tuple[float, float], sweep: float, roll: float) -> xr.Dataset:
    """1,000 s of attitudes whose axis sweeps through a galactic `centre`, all in degrees."""
    time = np.linspace(0, 1000, 201)
    progress = time / 1000 - 0.5
    z, east = to_vector(sweep * progress, 0), to_vector(sweep * progress + 90, 0)
    turn = np.radians(roll * progress)[:, None]
    x = np.cos(turn) * east + np.sin(turn) * np.cross(z, east)
    angles = (angle for axis in (x, z) for angle in to_angles(axis @ rotation_to(centre).T))
    pointing = {name: ("time", angle) for name, angle in zip(POINTING, angles, strict=True)}
    return xr.Dataset(pointing, {"time": time})


@dataclass(frozen=True)
class Run:
    """A galactic `source`, which the camera's axis passes at 4°."""

    source: tuple[float, float]
    sweep: float
    roll: float
    events: int

    def observe(self) -> xr.Dataset:
        orientation = slew((self.source[0], self.source[1] - 4), self.sweep, self.roll)
        sky = cb.point(*self.source)
        return cb.simulate(
            "reference", sky, events=self.events, seed=1, orientation=orientation, frame="galactic"
        )

    def errors(self, events: xr.Dataset, images: xr.Dataset) -> tuple[float, float]:
        """The MLE peak's miss in degrees, and the relative error of the fluence round it."""
        mle, source = images.sel({"method": "mle"}), to_vector(*self.source)
        near = separation(to_vector(mle.longitude.values, mle.latitude.values), source) < APERTURE
        miss = separation(to_vector(float(mle.peak_alpha), float(mle.peak_delta)), source)
        return float(miss), mle.intensity.values[near].sum() / events.attrs["sky"][0]["flux"] - 1


RUNS = (
    Run((100, -30), sweep=30, roll=90, events=100_000),
    Run((0.3, 10), sweep=50, roll=360, events=100_000),
    Run((200, 89.5), sweep=40, roll=0, events=100_000),
    Run((45, 45), sweep=180, roll=180, events=100_000),
    Run((300, -60), sweep=30, roll=90, events=10_000),
)


def main() -> None:
    print("| Source (l, b) | Slew | Roll | Events | MLE peak's miss | Fluence | Listed fluence |")
    print("|---" * 7 + "|")
    for run in RUNS:
        events = run.observe()
        images = cb.reconstruct(events, frame="galactic", methods="mle")
        miss, error = run.errors(events, images)
        listed = cb.source_table(images)["fluence"].iloc[0] / events.attrs["sky"][0]["flux"] - 1
        print(
            "| ({:g}°, {:g}°)".format(*run.source),
            f"{run.sweep:g}° | {run.roll:g}° | {run.events:,}",
            f"{miss:.2f}° | {error:+.1%} | {listed:+.1%} |",
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main()

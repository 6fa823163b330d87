"""A small camera that sees all round, and gets a third of its orders wrong."""

import numpy as np
import pytest

from conebin.cameras.load import camera_from_toml
from conebin.grids.trials import AnyDirection
from conebin.responses.camera import tables

CRYSTAL = camera_from_toml("""
name = "crystal"
most_hits = 4

[[layers]]
material = "CZT"
role = "both"
size = 30
thickness = 20
top = 10
pitch = 1
depth_sigma = 0.3
threshold = 25
resolution = { constant = 4, statistical = 0.2 }
""")


@pytest.fixture
def coarse_bands(monkeypatch):
    """Bands of a continuum from few directions, which take a tenth of the time to build."""
    monkeypatch.setattr(tables, "_BAND_EVENTS", 600)
    monkeypatch.setattr(tables, "_BLOCKS", [np.arange(60)])
    monkeypatch.setattr(tables, "_DIRECTIONS", AnyDirection((60,)).points())
    monkeypatch.setattr(tables, "_RADIUS", np.degrees(2 / np.sqrt(60)))

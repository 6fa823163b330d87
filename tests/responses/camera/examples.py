"""A small camera that sees all round, and gets a third of its orders wrong."""

from conebin.cameras.load import camera_from_toml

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

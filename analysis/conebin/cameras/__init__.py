"""Cameras: stacks of pixelated layers, described in TOML."""

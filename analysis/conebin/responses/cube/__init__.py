"""The response t(v, u) of a camera: one module for each way of getting it."""

"""The live dashboard: each visitor's settings, background work and tabs, and the server."""

"""Skies, and the transport of their photons through a camera."""

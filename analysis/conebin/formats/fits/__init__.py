"""FITS tables and images."""

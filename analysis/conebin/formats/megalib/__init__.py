"""MEGAlib's event and attitude files."""

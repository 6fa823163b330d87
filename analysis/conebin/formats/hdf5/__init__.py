"""HDF5 files, which may be damaged."""

"""COMPTEL's files, from NASA's archive and from ctools."""

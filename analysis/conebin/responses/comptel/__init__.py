"""COMPTEL's own response, for its binned counts."""

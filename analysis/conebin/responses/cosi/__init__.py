"""COSI's own response, for its events or binned counts."""

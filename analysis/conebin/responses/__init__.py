"""Responses: one folder for each kind, from building it to projecting with it."""

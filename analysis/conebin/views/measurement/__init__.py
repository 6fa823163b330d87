"""A measurement as charts, and their page and figure."""

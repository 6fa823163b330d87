"""From an image to a result: backgrounds, sources, errors and goodness of fit."""

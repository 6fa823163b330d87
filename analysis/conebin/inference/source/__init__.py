"""One source in depth: its brightness, spectrum, light curve and polarisation."""

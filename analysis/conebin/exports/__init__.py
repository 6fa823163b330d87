"""Files that other programs read: FITS, tables, NetCDF, .tra and figures."""

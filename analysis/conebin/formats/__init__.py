"""Files of other programs: one module or folder for each format, reading and writing."""

"""One reader per file format, and what the readers share."""

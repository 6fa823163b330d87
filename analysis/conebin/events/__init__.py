"""The event table, its readers and its selections."""

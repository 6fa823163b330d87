"""A camera that turns while it observes, imaged on the sky through its own response."""

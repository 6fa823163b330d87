"""The side-by-side view. It is plain Bokeh, so it is quick to build and needs no server."""

"""HoloViews plots. HoloViews is slow to import, so nothing that a command runs imports these."""

"""`measure`: from events to all that they allow us to say of one source."""

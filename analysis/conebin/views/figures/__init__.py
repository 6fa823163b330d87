"""The parts of the publication figure."""

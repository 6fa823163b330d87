"""The response that comes from the events alone, far or near."""

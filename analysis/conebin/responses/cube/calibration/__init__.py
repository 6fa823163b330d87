"""A response from recorded events whose true directions and exposures are known."""

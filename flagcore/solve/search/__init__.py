"""The search for the lowest minimum from many starts."""

"""From one geometry to the next."""

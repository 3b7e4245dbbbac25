"""Finding plugins through the entry point group `flagcore`."""

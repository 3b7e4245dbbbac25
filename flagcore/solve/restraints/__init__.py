"""The active space and the degeneracy that were asked for: keeping them, or saying what changed."""

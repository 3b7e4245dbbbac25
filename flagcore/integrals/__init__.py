"""Two-electron integrals that the core builds from what a host supplies."""

"""Other variables than a full set of orbitals: projectors, and the occupied orbitals alone."""

"""From a set-up to converged orbitals: the start, the search, restraints and checkpoints."""

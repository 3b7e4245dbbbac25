"""The property `transition_orbitals`."""

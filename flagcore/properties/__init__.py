"""What follows the orbitals: states, corrections, properties and nuclear derivatives."""

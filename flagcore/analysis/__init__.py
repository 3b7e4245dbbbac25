"""What can be said about orbitals once they are found."""

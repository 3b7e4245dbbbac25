"""Starting orbitals."""

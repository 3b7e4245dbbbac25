"""Point-group symmetry: D2h and its subgroups."""

"""Geometry optimisation: geomeTRIC moves the nuclei, and flagcore follows the orbitals and the states."""

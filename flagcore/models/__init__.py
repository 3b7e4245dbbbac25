"""The ROHF and CASSCF energies, written once over the Integrals protocol."""

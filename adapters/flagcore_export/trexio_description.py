"""What a TREXIO file says in words: how to read it, and what its fields cannot hold."""

from collections.abc import Iterator

from flagcore_export.state import ChosenState

_INTEGRALS = (
    "mo_1e_int and mo_2e_int hold only the Hamiltonian of the active space, and are zero elsewhere. The active "
    "block of core_hamiltonian includes the field of the inactive electrons. All constant energy but "
    "nucleus.repulsion is spread over its inactive diagonal, or without one over its active diagonal."
)
_UNWRITTEN = {
    "relativity": "the X2C Hamiltonian",
    "point_charges": "the point charges",
    "solvent": "the solvent's reaction field",
}


def description(state: ChosenState, has_densities: bool, has_determinants: bool) -> str:
    return " ".join(_sentences(state, has_densities, has_determinants))


def _sentences(state: ChosenState, has_densities: bool, has_determinants: bool) -> Iterator[str]:
    result = state.result
    assert result.basis
    if (count := len(result.state_energies)) > 1:
        yield f"State {state.root + 1} of an average over {count}, whose orbitals and occupations these are."
    else:
        yield "The orbitals and the state of one flagcore run."
    if result.failure:
        yield f"The run failed: {result.failure}."
    if result.correction:
        yield f"The state and its energy are CASSCF's, without the correction '{result.correction['name']}'."
    if result.wavefunction:
        yield _INTEGRALS
    if not has_determinants:
        yield "There are no determinants, since the run has no expansion of this state in them."
    if not has_densities:
        yield "There are no density matrices, since the run has none of this state."
    if "exchange_correlation" in result.energy_parts:
        yield "The energy is that of a density functional, and not the determinant's expectation value."
    if result.options["integrals"]["name"] == "fitted":
        yield "The energy is that of density-fitted integrals."
    missing = [words for option, words in _UNWRITTEN.items() if result.options.get(option)]
    if any(result.basis.core_electrons):
        missing.append("the core potentials, of which ecp has only z_core")
    if missing:
        yield (
            f"The energy and any integrals include what this file does not define: {'; '.join(missing)}. "
            "A program that makes its own integrals must add that."
        )

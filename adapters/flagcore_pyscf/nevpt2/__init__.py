"""Strongly contracted NEVPT2 (Angeli et al., J. Chem. Phys. 117, 9138, 2002).

Each root has its own Fock matrix, which canonicalises the inactive and the virtual orbitals and never the
active space. All electrons are correlated, with exact integrals.
"""

from collections.abc import Sequence

import numpy as np

from flagcore import Array, CorrectionContext, InputError, Partition, Wavefunction
from flagcore_pyscf.nevpt2.active_forms import ActiveForms, memory_of_forms
from flagcore_pyscf.nevpt2.degeneracy import Frame
from flagcore_pyscf.nevpt2.energy import Canonical, second_order
from flagcore_pyscf.nevpt2.hamiltonian import Hamiltonian, in_pyscf_basis, molecule_of
from flagcore_pyscf.nevpt2.integrals import OrbitalIntegrals, least_memory
from flagcore_pyscf.nevpt2.redundant import NaturalOrbitals, expectation, settled

_SAME_ENERGY, _FITTING_ERROR = 1e-6, 1e-2
_ALWAYS_GRANTED = 10**7
_UNMIXED = 0.99


def check_memory(context: CorrectionContext) -> None:
    mol, (electrons, size) = molecule_of(context), context.job.options.active_space or (0, 0)
    inactive = (sum(context.host.electrons) - electrons) // 2
    partition = Partition(inactive, size, max(mol.nao - inactive - size, 0))
    need = memory_of_forms(size) + least_memory(mol, partition)
    if need > max(context.memory, _ALWAYS_GRANTED):
        raise InputError(
            f"'nevpt2' needs about {need / 1e6:.0f} MB for {size} active orbitals and {mol.nao} basis "
            f"functions, and its share of max_memory is {context.memory / 1e6:.0f} MB; "
            f"raise max_memory by {2.1 * (need - context.memory) / 1e6 + 10:.0f} MB"
        )


def corrections(context: CorrectionContext, states: Wavefunction) -> list[float]:
    """States that symmetry makes degenerate share the mean of their corrections."""
    mol, partition = molecule_of(context), states.partition
    (i, a, r), size = partition.slices, partition.active
    roots = [
        (np.array(context.solver.determinants(states.hamiltonian, states.state, root)), electrons)  # type: ignore[attr-defined]
        for root, electrons in enumerate(states.electrons)
    ]
    orbitals = in_pyscf_basis(context, mol, states.orbitals)
    hamiltonian, natural = Hamiltonian(context, mol, orbitals, states), NaturalOrbitals.of(roots, size)
    shaped = orbitals[:, a] @ natural.partial @ natural.partial.T
    frame = Frame(mol, context.axes, shaped, states.state)
    orbitals = settled(orbitals, partition, natural, roots, hamiltonian, frame)
    constant, fock = hamiltonian.of_inactive(orbitals[:, i])
    fock = orbitals.T @ fock @ orbitals
    spare = max(context.memory - memory_of_forms(size) - least_memory(mol, partition), 0)
    integrals = OrbitalIntegrals(mol, orbitals, partition, spare)
    one_body, two_body = fock[a, a].copy(), integrals.active_upper[:, :size, :, :size].copy()
    _check_energy(context, constant + expectation(one_body, two_body, roots[0])[0] - states.energies[0])

    def canonical(block: slice, field: Array) -> Canonical:
        matrix = fock[block, block] + field
        rotation = frame.canonical(orbitals[:, block], matrix)
        return Canonical((rotation * (matrix @ rotation)).sum(axis=0), rotation)

    def correction(vector: Array, electrons: tuple[int, int]) -> float:
        forms = ActiveForms(one_body, two_body, vector, electrons)
        inactive, virtual = map(canonical, (i, r), integrals.active_field(forms.density))
        return second_order(forms, integrals, fock, partition, inactive, virtual)

    energies = np.empty(len(roots))
    for level in states.levels:
        vectors, electrons = [roots[root][0] for root in level], states.electrons[level[0]]
        terms = frame.terms(shaped, one_body, vectors, electrons)
        means = [
            np.mean([correction(np.tensordot(mixture, vectors, 1), electrons) for mixture in term.T])
            for term in terms
        ]
        irreps = [states.state.irreps[root] if states.state.irreps else 0 for root in level]
        energies[list(level)] = _by_root(terms, np.array(means), irreps)
    return [float(energy) for energy in energies]


def _by_root(terms: Sequence[Array], energies: Array, irreps: Sequence[int]) -> Array:
    """Each root of a level gets the energy of its term. Mixtures of terms get them in rising order."""
    if len(terms) == 1:
        return np.repeat(energies, len(irreps))
    from scipy.optimize import linear_sum_assignment

    owners = np.repeat(np.arange(len(terms)), [term.shape[1] for term in terms])
    weights = np.array([(term**2).sum(axis=1) for term in terms]).T
    if weights.max(axis=1).min() > _UNMIXED:
        return np.asarray(energies[weights.argmax(axis=1)])
    assigned = energies[owners[linear_sum_assignment(np.hstack(terms) ** 2, maximize=True)[1]]]
    for irrep in set(irreps):
        assigned[np.equal(irreps, irrep)] = np.sort(assigned[np.equal(irreps, irrep)])
    return np.asarray(assigned)


def _check_energy(context: CorrectionContext, gap: float) -> None:
    fitted = context.job.options.integrals["name"] == "fitted"
    if not abs(gap) < (_FITTING_ERROR if fitted else _SAME_ENERGY):
        raise ValueError(
            f"the energy differs by {gap:.1e} Eh from that of plain CASSCF: "
            "the method has a term of its own, or PySCF's Hamiltonian is not the adapter's"
        )

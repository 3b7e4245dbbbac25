"""Three-index integrals for density fitting."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pyscf import df, gto

from flagcore import Array, Densities, InputError, ThreeIndex
from flagcore_pyscf.molecule import free_atom, load_basis
from flagcore_pyscf.native.repulsion import Chunk, Repulsion

_UNIVERSAL = "def2-universal-jkfit"
_DEF2_CORES = {36: 0, 54: 28, 57: 46, 71: 28, 86: 60}
"""Up to each atomic number, the core electrons that the universal set has no functions for."""
_LAST_ELEMENTS = (2, 20, 56, 118)
"""The last elements that AutoAux takes to have only s, p, d and f electrons."""
_CHUNK_BYTES = 2**25


def three_index(
    mol: Any, name: str | None, repulsion: Repulsion | None = None, kernel: Callable[[], Any] = lambda: None
) -> ThreeIndex:
    """`kernel` gives the compiled `Gradients`, if there are any."""
    auxiliary = df.addons.make_auxmol(mol, {label: _auxiliary_shells(mol, label, name) for label in mol._basis})

    def chunks() -> Iterator[Chunk]:
        return (repulsion and repulsion.three_index(auxiliary, _CHUNK_BYTES)) or libcint_chunks()

    def libcint_chunks() -> Iterator[Chunk]:
        joint, offsets = gto.conc_mol(mol, auxiliary), mol.ao_loc
        integral = joint._add_suffix("int3c2e")
        optimiser = gto.moleintor.make_cintopt(joint._atm, joint._bas, joint._env, integral)
        rows, columns = np.tril_indices(mol.nao)
        pairs = offsets.astype(np.intp) * (offsets + 1) // 2
        start = 0
        for stop in range(1, mol.nbas + 1):
            if 8 * auxiliary.nao * (pairs[stop] - pairs[start]) >= _CHUNK_BYTES or stop == mol.nbas:
                shells = (start, stop, 0, stop, mol.nbas, joint.nbas)
                values = gto.moleintor.getints3c(
                    integral, joint._atm, joint._bas, joint._env, shells, aosym="s2ij", cintopt=optimiser
                )
                yield rows[pairs[start] : pairs[stop]], columns[pairs[start] : pairs[stop]], values.T
                start = stop

    def derivatives(densities: Sequence[Densities], memory: int) -> Array:
        from flagcore_pyscf.fitted_derivatives import fitted_derivatives

        return fitted_derivatives(mol, auxiliary, densities, memory, chunks, kernel())

    return ThreeIndex(auxiliary.nao, lambda: auxiliary.intor("int2c2e", hermi=1), chunks, derivatives)


def _auxiliary_shells(mol: Any, label: str, name: str | None) -> Any:
    symbol = gto.elements._std_symbol_without_ghost(label)
    if name:
        return load_basis(name, symbol)
    charge = gto.charge(symbol)
    # A ghost atom gets the auxiliary basis of the real atoms of its element.
    cores = [mol.atom_nelec_core(atom) for atom in range(mol.natm) if mol.atom_pure_symbol(atom) == symbol]
    if min(cores, default=0) >= next((n for last, n in _DEF2_CORES.items() if charge <= last), charge):
        with suppress(InputError):
            return load_basis(_UNIVERSAL, symbol)
    return _autoaux(charge, mol._basis[label])


def _autoaux(charge: int, shells: Any) -> Any:
    """Generate auxiliary shells by AutoAux (Stoychev, Auer and Neese, JCTC 13, 554, 2017)."""
    # It goes two units beyond the orbital basis, and has parameters up to k.
    own = [shell for shell in shells if shell[0] <= 5]
    # PySCF expects functions for all of the element's shells, which a valence basis may lack.
    highest = min(max(shell[0] for shell in shells), 3)
    symbol = gto.elements.ELEMENTS[min(charge, _LAST_ELEMENTS[highest])]
    return df.autoaux(free_atom(symbol, own))[symbol]

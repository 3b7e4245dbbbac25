"""Three-index integrals for density fitting."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import df, gto

from flagcore import Array, InputError, ThreeIndex
from flagcore_pyscf.molecule import load_basis

_UNIVERSAL = "def2-universal-jkfit"
_CHUNK_BYTES = 2**25


def three_index(mol: Any, name: str | None) -> ThreeIndex:
    auxiliary = df.addons.make_auxmol(mol, {label: _auxiliary_shells(mol, label, name) for label in mol._basis})

    def chunks() -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], Array]]:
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

    return ThreeIndex(auxiliary.nao, lambda: auxiliary.intor("int2c2e", hermi=1), chunks)


def _auxiliary_shells(mol: Any, label: str, name: str | None) -> Any:
    symbol = gto.elements._std_symbol_without_ghost(label)
    if name:
        return load_basis(name, symbol)
    # Beyond krypton the universal set is made for core potentials, and cannot fit a core.
    if gto.charge(symbol) <= 36 or symbol in mol._ecp:
        try:
            return load_basis(_UNIVERSAL, symbol)
        except InputError:
            pass
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: mol._basis[label]}, spin=None, verbose=0)
    return df.addons.aug_etb(atom)[symbol]

"""An adapter that takes its Hamiltonian from an FCIDUMP file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import flagcore


@dataclass(frozen=True)
class Fcidump:
    """Integrals over orthonormal orbitals, from a file. The job needs no atoms and no basis."""

    file: str

    def open(self, job):
        try:
            header, body = re.split(r"&END|/", Path(self.file).read_text().upper(), maxsplit=1)
            size, electrons, unpaired = (
                int(re.search(rf"{key}\s*=\s*(\d+)", header)[1]) for key in ("NORB", "NELEC", "MS2")
            )
            table = np.array(body.replace("D", "E").split(), dtype=float).reshape(-1, 5)
        except (OSError, ValueError, TypeError) as error:
            raise flagcore.InputError(f"cannot read the FCIDUMP {self.file}: {error}") from None
        unpaired = job.molecule.multiplicity - 1 if job.molecule.symbols else unpaired
        if (electrons + unpaired) % 2:
            raise flagcore.InputError(f"{electrons} electrons cannot have multiplicity {unpaired + 1}")
        return Hamiltonian(table, size, ((electrons + unpaired) // 2, (electrons - unpaired) // 2))


class Hamiltonian:
    """Both the `Host` and its `Integrals`."""

    def __init__(self, table, size, electrons):
        # The file counts orbitals from 1, and marks what is not a two-electron integral with zeros.
        full = np.zeros((size + 1,) * 4)
        p, q, r, s = table[:, 1:].astype(int).T
        for bra in ((p, q), (q, p)):
            for ket in ((r, s), (s, r)):
                full[*bra, *ket] = full[*ket, *bra] = table[:, 0]
        self.electrons, self.overlap = electrons, np.eye(size)
        self.nuclear_repulsion = full[0, 0, 0, 0]
        self.core_hamiltonian = full[1:, 1:, 0, 0]
        self._eri = full[1:, 1:, 1:, 1:]

    def integrals(self, memory):
        return self

    def coulomb_exchange(self, factors):
        densities = np.array([left @ right.T + right @ left.T for left, right in factors]) / 2
        return tuple(np.einsum(f"{eri},nrs->npq", self._eri, densities) for eri in ("pqrs", "prqs"))

    def active_integrals(self, u, v, w):
        return np.einsum("pqrs,qu,rv,sw->puvw", self._eri, u, v, w, optimize=True)


@flagcore.hookimpl
def flagcore_adapters():
    return {"fcidump": Fcidump}

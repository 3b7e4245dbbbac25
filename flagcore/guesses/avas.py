"""Atomic valence active space (Sayfutyarova, Sun, Chan and Knizia, J. Chem. Theory Comput. 13, 4063, 2017)."""

from dataclasses import dataclass

import numpy as np

from flagcore.elements import valence_shell
from flagcore.guesses.context import GuessContext, atomic_host
from flagcore.guesses.hartree_fock import hartree_fock
from flagcore.integrals.fitted import ROUGH
from flagcore.job import Molecule
from flagcore.linalg import Array, eigenorbitals, orthonormal_basis


@dataclass(frozen=True, kw_only=True)
class Avas:
    """The occupied and virtual orbitals most like the atomic orbitals `labels`, such as "Fe 3d".

    Singly occupied orbitals are always active, and `active_space` decides how many others join them. By
    default the labels are the valence d or f shells, or in a molecule without any, the valence p shells.
    """

    labels: str | tuple[str, ...] = ()

    def orbitals(self, context: GuessContext) -> Array:
        labels = [self.labels] if isinstance(self.labels, str) else self.labels
        targets = atomic_host(context, "avas").atomic_orbitals(labels or _valence_labels(context.job.molecule))
        overlap = context.integrals.overlap
        dual = overlap @ targets @ orthonormal_basis(targets.T @ overlap @ targets)
        reference = hartree_fock(context, ROUGH)
        alpha, beta = context.host.electrons
        blocks, energies = (
            np.hsplit(reference.coefficients, [beta, alpha]),
            np.split(reference.energies, [beta, alpha]),
        )
        for index, sign in ((0, 1.0), (2, -1.0)):
            shares = dual.T @ blocks[index]
            # Orbitals without any share in the targets stay in the order of their energies.
            ranking = sign * shares.T @ shares + np.diag(1e-4 * np.arcsinh(energies[index]))
            blocks[index] = eigenorbitals(blocks[index], ranking)[1]
        return np.hstack(blocks)


def _valence_labels(molecule: Molecule) -> list[str]:
    shells = {symbol: valence_shell(symbol) for symbol in molecule.symbols}
    metals, others, light = [], [], []
    for symbol, (level, letter) in shells.items():
        if letter in "df":
            metals.append(f"{symbol} {level}{letter}")
        elif level > 1:
            others += [f"{symbol} {level}{kind}" for kind in {letter, "p"}]
        else:
            light.append(f"{symbol} 1s")
    return metals or others or light

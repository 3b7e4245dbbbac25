"""Atomic valence active space (Sayfutyarova, Sun, Chan and Knizia, J. Chem. Theory Comput. 13, 4063, 2017)."""

from dataclasses import dataclass

import numpy as np

from flagcore.guesses.context import GuessContext, atomic_host
from flagcore.guesses.simple import hartree_fock
from flagcore.integrals.fitted import ROUGH
from flagcore.job import Molecule, atomic_number
from flagcore.linalg import Array, eigenorbitals, orthonormal_basis

_PERIOD_ENDS = (2, 10, 18, 36, 54, 86, 118)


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
    by_shell: dict[str, list[str]] = {"d": [], "p": [], "s": []}
    for symbol in dict.fromkeys(molecule.symbols):
        number = atomic_number(symbol)
        period = next(row for row, end in enumerate(_PERIOD_ENDS, 1) if number <= end)
        to_noble_gas = _PERIOD_ENDS[period - 1] - number
        if period == 1:
            by_shell["s"].append(f"{symbol} 1s")
        elif number - _PERIOD_ENDS[period - 2] <= 2:
            by_shell["p"] += [f"{symbol} {period}s", f"{symbol} {period}p"]
        elif to_noble_gas < 6:
            by_shell["p"].append(f"{symbol} {period}p")
        else:
            by_shell["d"].append(f"{symbol} {period - 1}d" if to_noble_gas < 16 else f"{symbol} {period - 2}f")
    return by_shell["d"] or by_shell["p"] or by_shell["s"]

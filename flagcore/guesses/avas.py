"""Atomic valence active space (Sayfutyarova, Sun, Chan and Knizia, J. Chem. Theory Comput. 13, 4063, 2017)."""

import re
from dataclasses import dataclass

import numpy as np

from flagcore.base.elements import valence_shell
from flagcore.base.errors import InputError
from flagcore.base.linalg import Array, eigenorbitals
from flagcore.guesses.hartree_fock import hartree_fock
from flagcore.guesses.helpers import atomic_host, labelled_orbitals
from flagcore.guesses.metal_shell import shell_start
from flagcore.host.fitted import ROUGH
from flagcore.job.molecule import Molecule
from flagcore.protocols.recipes import GuessContext


@dataclass(frozen=True, kw_only=True)
class Avas:
    """The occupied and virtual orbitals most like the atomic orbitals `labels`, such as "Fe 3d".

    Singly occupied orbitals are always active, and `active_space` decides how many others join them. By
    default the labels are the valence d or f shells, or in a molecule without any, the valence p shells.
    A state average over the shell of one metal ion starts from that shell itself, without an SCF.
    """

    labels: str | tuple[str, ...] = ()

    @property
    def named(self) -> tuple[str, ...]:
        return (self.labels,) if isinstance(self.labels, str) else self.labels

    def caveats(self, context: GuessContext) -> list[str]:
        """Refuses a label that matches nothing, and remarks on one that may not be what it seems."""
        if self.named:
            self.targets(context)
        return [
            f"the label '{label}' is no valence shell: it stands for the free atom's correlating orbital, "
            "which is tighter than a Rydberg orbital"
            for label in self.named
            if _polarises(label, context.job.molecule)
        ]

    def orbitals(self, context: GuessContext) -> Array:
        start = shell_start(context, self.named)
        return self.from_hartree_fock(context) if start is None else start

    def targets(self, context: GuessContext) -> Array:
        """An orthonormal basis for the atomic orbitals."""
        labels = self.named or default_labels(context)
        return labelled_orbitals(context, labels) if labels else context.basis[:, :0]

    def from_hartree_fock(self, context: GuessContext) -> Array:
        sc = context.integrals.overlap @ self.targets(context)
        reference = hartree_fock(context, ROUGH)
        alpha, beta = context.host.electrons
        blocks, energies = (
            np.hsplit(reference.coefficients, [beta, alpha]),
            np.split(reference.energies, [beta, alpha]),
        )
        for index, sign in ((0, 1.0), (2, -1.0)):
            overlaps = sc.T @ blocks[index]
            # Orbitals that do not overlap the targets stay in the order of their energies.
            ranking = sign * overlaps.T @ overlaps + np.diag(1e-4 * np.arcsinh(energies[index]))
            blocks[index] = eigenorbitals(blocks[index], ranking)[1]
        return np.hstack(blocks)


def quoted(labels: tuple[str, ...]) -> str:
    return ", ".join(f"'{label}'" for label in labels)


def _polarises(label: str, molecule: Molecule) -> bool:
    """Whether it is a main-group atom's d or f shell above its valence level, as O 3d is and S 3d is not."""
    parts = re.search(r"\b([a-z]{1,2})[0-9]*\s+([0-9])([dfg])", label.lower())
    if not parts or parts[1].capitalize() not in molecule.symbols:
        return False
    level, letter = valence_shell(parts[1].capitalize())
    return letter in "sp" and int(parts[2]) > level


def default_labels(context: GuessContext) -> tuple[str, ...]:
    """The valence shells. A basis may lack one, such as the p of an alkali metal or an f in the core."""
    atomic_host(context, "avas")
    for labels in filter(None, _valence_labels(context.job.molecule)):
        if _held(context, *labels):
            return tuple(labels)
        if held := tuple(label for label in labels if _held(context, label)):
            return held
    # A lone atom whose open shell is missing, such as lanthanum without f functions, leaves the orbitals be.
    return ()


def _held(context: GuessContext, *labels: str) -> bool:
    try:
        labelled_orbitals(context, labels)
    except InputError:
        return False
    return True


def _valence_labels(molecule: Molecule) -> tuple[list[str], ...]:
    """Those of the metals, of the other elements, and of hydrogen and helium."""
    real = (symbol for atom, symbol in enumerate(molecule.symbols) if atom not in molecule.ghosts)
    shells = {symbol: valence_shell(symbol) for symbol in real}
    metals, others, light = [], [], []
    for symbol, (level, letter) in shells.items():
        if letter in "df":
            metals.append(f"{symbol} {level}{letter}")
        elif level > 1:
            others += [f"{symbol} {level}{kind}" for kind in "sp" if kind in (letter, "p")]
        else:
            light.append(f"{symbol} 1s")
    return metals, others, light

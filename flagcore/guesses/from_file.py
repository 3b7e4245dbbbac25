"""Orbitals from a file."""

from dataclasses import dataclass

import numpy as np

from flagcore.errors import InputError
from flagcore.gaussians import projected, same_frame
from flagcore.guesses.context import GuessContext
from flagcore.io.files import read_text
from flagcore.io.molden_reader import parse_molden
from flagcore.linalg import Array
from flagcore.protocols.host import GaussianHost

_NEARBY = 1.0
"""In bohr. An atom that is further from its place in the file is another atom, or in another frame."""


@dataclass(frozen=True, kw_only=True)
class FromFile:
    """The orbitals of a Molden file, by falling occupation, projected from its basis and geometry."""

    file: str

    def orbitals(self, context: GuessContext) -> Array:
        if not isinstance(context.host, GaussianHost):
            raise InputError("a guess from a file needs an adapter with a Gaussian basis (GaussianHost)")
        source, orbitals = parse_molden(read_text(self.file), self.file)
        target, partition = context.host.gaussian_basis(), context.partition
        if not same_frame(source, target, _NEARBY):
            raise InputError(f"{self.file} has another molecule than the job, or has it in another frame")
        # Orbitals that are picked by number keep the numbers that a viewer shows.
        chosen = context.job.options.active_orbitals
        order = (
            np.arange(len(orbitals.occupations)) if chosen else np.argsort(-orbitals.occupations, kind="stable")
        )
        needed = max(partition.occupied, *chosen) if chosen else partition.occupied
        if len(order) < needed:
            raise InputError(f"{self.file} has {len(order)} orbitals, and the job needs {needed}")
        coefficients = orbitals.coefficients[:, order[:needed]]
        return projected(coefficients, source, target, context.basis, context.integrals.overlap)

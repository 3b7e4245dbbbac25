"""A job in Psi4, with its conventions turned into flagcore's."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qcelemental import periodictable

from flagcore import (
    Array,
    CalculationError,
    GaussianBasis,
    InputError,
    Integrals,
    Job,
    Shell,
    ThreeIndex,
    pair_integrals,
    thread_count,
)
from flagcore_psi4.connection import Connection

_NAME = re.compile(r"[\w*+(),.! -]{1,80}")
_UNIVERSAL = "def2-svp-jkfit"
"""The universal set, by the name that every version of Psi4 knows."""


def _ask(
    connection: Connection, name: str, /, *arrays: Any, **fields: Any
) -> tuple[dict[str, Any], list[Array]]:
    reply, values = connection.call(name, *arrays, **fields)
    if "error" not in reply:
        return reply, values
    reason = " ".join(reply["error"].split())
    if "BasisSetNotFound" in reason:
        raise InputError(f"unknown basis: Psi4 says {reason[:300]}")
    raise CalculationError(f"Psi4 failed: {reason[:300]}")


class Psi4Host:
    def __init__(self, connection: Connection, job: Job) -> None:
        self._connection, self.close = connection, connection.close
        try:
            self._open(job)
        except BaseException:
            self.close()
            raise

    def _open(self, job: Job) -> None:
        molecule, options = job.molecule, job.options
        if options.ecp and str(options.ecp).lower() != str(job.basis).lower():
            raise InputError(
                "the adapter 'psi4' takes a core potential only from its basis, and not from 'ecp'"
            )
        atoms = [
            {"symbol": symbol, "real": atom not in molecule.ghosts, "basis": _atom_basis(job, atom)}
            for atom, symbol in enumerate(molecule.symbols)
        ]
        reply, (self._overlap, self._core) = _ask(
            self._connection,
            "open",
            molecule.geometry,
            atoms=atoms,
            cartesian=options.cartesian,
            threads=thread_count(options.threads),
        )
        self._repulsion, charges = reply["repulsion"], [round(charge) for charge in reply["charges"]]
        total, unpaired = sum(charges) - molecule.charge, molecule.multiplicity - 1
        if total < max(unpaired, 1) or (total + unpaired) % 2:
            raise InputError(
                f"charge {molecule.charge} and multiplicity {molecule.multiplicity} do not go together: "
                f"the core potential leaves {total} electrons"
            )
        self.electrons = (total + unpaired) // 2, (total - unpaired) // 2
        self._basis = GaussianBasis.of(
            [
                Shell(atom, momentum, tuple(exponents), tuple(weights))
                for atom, momentum, exponents, weights in reply["shells"]
            ],
            molecule.geometry,
            options.cartesian,
            [
                periodictable.to_Z(s) - charge if charge else 0
                for s, charge in zip(molecule.symbols, charges, strict=True)
            ],
            places=None if options.cartesian else _spherical_places,
            norms=Shell.cartesian_norms if options.cartesian else None,
        )

    def gaussian_basis(self) -> GaussianBasis:
        return self._basis

    def integrals(self, memory: int) -> Integrals:
        return Psi4Integrals(self._connection, memory, self._repulsion, self._overlap, self._core)

    def three_index(self, auxiliary_basis: str | None) -> ThreeIndex:
        size = _ask(self._connection, "auxiliary", name=_checked(auxiliary_basis or _UNIVERSAL))[0]["size"]

        def chunks() -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], Array]]:
            for atom in range(len(self._basis.centres)):
                values = _ask(self._connection, "three_index", atom=atom)[1][0]
                before = values.shape[2] - values.shape[1]
                rows, columns = np.tril_indices(values.shape[1], before, values.shape[2])
                yield rows + before, columns, values[:, rows, columns]

        return ThreeIndex(size, lambda: _ask(self._connection, "metric")[1][0], chunks)


@dataclass(frozen=True)
class Psi4Integrals:
    connection: Connection
    memory: int
    nuclear_repulsion: float
    overlap: Array
    core_hamiltonian: Array

    def coulomb_exchange(self, factors: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        symmetric = all(left is right for left, right in factors)
        # Psi4 takes no matrix without columns.
        arrays = [
            np.ascontiguousarray(side) if side.size else np.zeros((len(side), 1))
            for pair in factors
            for side in pair[: 2 - symmetric]
        ]
        coulomb, exchange = _ask(
            self.connection, "coulomb_exchange", *arrays, symmetric=symmetric, memory=self.memory
        )[1]
        return (coulomb + coulomb.mT) / 2, (exchange + exchange.mT) / 2

    def active_integrals(self, u: Array, v: Array, w: Array) -> Array:
        """Through Coulomb matrices, since Psi4's own transformation holds all N⁴ integrals twice."""
        return pair_integrals(u, v, w, lambda factors: self.coulomb_exchange(factors)[0])


def _spherical_places(shell: Shell) -> list[int]:
    """Psi4 has m = 0, 1, −1, 2, −2, …"""
    momentum = shell.angular_momentum
    return [momentum, *(momentum + sign * m for m in range(1, momentum + 1) for sign in (1, -1))]


def _atom_basis(job: Job, atom: int) -> str:
    symbol = job.molecule.symbols[atom]
    if isinstance(job.basis, str):
        return _checked(job.basis)
    if isinstance(job.basis, Mapping):
        if name := {key.capitalize(): name for key, name in job.basis.items()}.get(symbol):
            return _checked(name)
        raise InputError(f"no basis is given for {symbol}")
    lines = ["spherical", "****", f"{symbol} 0"]
    for shell in (shell for shell in job.basis if shell.atom == atom):
        lines.append(f"{'SPDFGHIK'[shell.angular_momentum]} {len(shell.exponents)} 1.00")
        lines += [f"{a:.17f} {c:.17f}" for a, c in zip(shell.exponents, shell.coefficients, strict=True)]
    return "\n".join([*lines, "****", ""])


def _checked(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} is not the name of a basis")
    # Psi4 knows these only with their hyphens.
    return re.sub(
        r"^(aug)?-?cc-?(?=p)",
        lambda m: f"{'aug-' if m[1] else ''}cc-",
        re.sub(r"^def2-?", "def2-", name.strip().lower()),
    )

"""One flagcore run on behalf of a PySCF object."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pyscf import gto, lib

from flagcore import (
    NO_ATOMS,
    Array,
    GuessContext,
    InputError,
    Iteration,
    Job,
    Molecule,
    Options,
    Partition,
    Result,
    plugin,
    run,
)
from flagcore_pyscf.dropin.hamiltonian import hamiltonian, unsupported

_SET_BY_OBJECT = ("hamiltonian", "wavefunction", "states")
"""The parts of a job, as the roles of its options name them."""
_ENERGY_TOLERANCE = 1e-6


class FlagcoreMixin:
    """Declares to PySCF the prefix of a wrapped class's name, and the attributes that it gains."""

    __name_mixin__ = "Flagcore"
    _keys: ClassVar[set[str]] = {"flagcore_options", "flagcore_result"}


def checked_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Validate the keywords of `wrap`, and return them with the keys and the goal in lower case."""
    lowered = {key.lower(): value for key, value in keywords.items()}
    if taken := [
        key for key, role in Options.roles().items() if key in lowered and role.part in _SET_BY_OBJECT
    ]:
        raise InputError(f"'{taken[0]}' comes from the PySCF object; set it there")
    options = Job(NO_ATOMS, "rohf", "", keywords).options
    if isinstance(options.goal, str):
        plugin("goal", options.goal)  # an unknown one is refused now, and not at the first run
    return {**lowered, "goal": options.goal} if "goal" in lowered else lowered


@dataclass(frozen=True)
class GivenOrbitals:
    """The guess that returns the object's starting orbitals."""

    start: Array

    def orbitals(self, context: GuessContext) -> Array:
        if self.start.shape != context.basis.shape:
            raise unsupported(
                f"a mo_coeff with {self.start.shape[1]} orbitals: the basis has "
                f"{context.basis.shape[1]}. To leave some out, set `frozen`"
            )
        return self.start


@dataclass(frozen=True)
class LabelledManifold:
    """The part of the flag manifold in which only orbitals with the same label mix."""

    labels: Any

    def project(self, partition: Partition, point: Array, vectors: Array) -> Array:
        return np.where(partition.vector(1.0 * np.equal.outer(self.labels, self.labels)), vectors, 0.0)

    def largest_angle(self, partition: Partition, vector: Array) -> float:
        return float(np.linalg.norm(partition.matrix(vector), 2))


def optimise(
    method: Any,
    name: str,
    electrons: tuple[int, int],
    start: Array | None,
    labels: Any,
    cycles: int,
    **own: Any,
) -> Result:
    """Run flagcore on the Hamiltonian of `method`, with its tolerances, memory and logger.

    Only orbitals with equal `labels` mix. With `cycles` ≤ 0 no step is taken. `own` are further job keywords.
    """
    host, integrals = hamiltonian(method, electrons)
    # PySCF's gradient is smaller than the paper's by √2.
    given = method.conv_tol_grad
    tolerance = np.sqrt(2) * given if given else min(1e-5, np.sqrt(2 * method.conv_tol))
    keywords = {
        "adapter": host,
        "integrals": integrals,
        "gradient_tolerance": tolerance,
        "max_memory": method.max_memory,
        "threads": lib.num_threads(),
        **({} if start is None else {"guess": GivenOrbitals(np.array(start))}),
        **({"max_iterations": 0} if cycles <= 0 else {}),
        **own,
        **method.flagcore_options,
    }
    # A smaller basis would be the molecule's, and not the object's.
    keywords["search"] = {**keywords.get("search", {}), "basis": "none"}
    if labels is not None and len(set(labels)) > 1:
        for key in ("guess", "active_orbitals", "manifold"):
            if key in method.flagcore_options:
                raise unsupported(f"symmetry or frozen orbitals together with '{key}'")
        if keywords.get("goal") == "lowest":
            raise unsupported("symmetry or frozen orbitals together with goal 'lowest'")
        keywords["manifold"] = LabelledManifold(labels)

    def log(event: Iteration | str) -> None:
        if isinstance(event, Iteration):
            event = f"{event.iteration:4} E = {event.energy:.12f} |g| = {event.gradient_norm:.2e} {event.model}"
        lib.logger.info(method, "flagcore: %s", event)

    result = method.flagcore_result = run(Job(_molecule(method.mol), name, "", keywords), observers=[log])
    for remark in filter(None, [result.failure, *result.notes]):
        lib.logger.note(method, "flagcore: %s", remark)
    return result


def confirm_energy(method: Any, result: Result, own: float) -> None:
    """Raise if the object's `own` energy is not flagcore's, which reveals an undetected customisation."""
    if not abs(own - result.energy) < _ENERGY_TOLERANCE + 3 * result.energy_error:
        method.converged = False
        changed = [key for key, value in vars(method).items() if callable(value) and hasattr(type(method), key)]
        raise unsupported(
            f"this {type(method).__name__}: its own energy differs by "
            f"{own - result.energy:.1e} Eh (changed: {', '.join(changed) or 'its class'})"
        )


def _molecule(mol: Any) -> Molecule:
    """The elements and geometry, for the guesses. The electron counts come from the host instead."""
    symbols = [gto.elements._std_symbol_without_ghost(mol.atom_symbol(atom)) for atom in range(mol.natm)]
    try:
        ghosts = np.flatnonzero(mol.atom_charges() == 0).tolist()
        return Molecule(symbols, mol.atom_coords(), mol.charge, ghosts=ghosts)
    except (InputError, IndexError):
        return Molecule(["H"] * max(mol.natm, 1), mol.atom_coords() if mol.natm else [0, 0, 0])

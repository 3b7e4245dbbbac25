"""Which job a checkpoint belongs to."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.job.input_file import InputFile
from flagcore.job.job import Job
from flagcore.job.spin_coupling import centres, signs
from flagcore.models.method_names import changed_method_options
from flagcore.protocols.registry import registry
from flagcore.setup.prepared import Setup

_IN_EVERY_FILE = (
    "adapter",
    "integrals",
    "states",
    "active_space",
    "ecp",
    "cartesian",
    "grid",
    "symmetry",
    "irrep",
    "occupations",
)
"""The keys of format 1. Any other option is stored only where it is set."""


def identity(setup: Setup) -> dict[str, dict[str, str]]:
    """What defines the energy; what the solver's memory belongs to; and what decides a search's starts."""
    job, choices = setup.job, setup.plan.choices
    options = job.options
    special = {
        "adapter": options.adapter["name"],
        "integrals": [setup.plan.reported.label, setup.plan.cheapest.label],
        "states": [group.model_dump() for group in options.groups] or options.weights,
        "element_basis": None,  # it is part of the basis
        "spin_coupling": options.spin_coupling
        and [signs(options.spin_coupling), centres(options.spin_coupling, job.molecule.symbols)],
        "point_charges": options.point_charges
        and hashlib.sha256((np.round(options.point_charges, 8) + 0).tobytes()).hexdigest(),
        "solvent": options.solvent and options.solvent.model_dump(),
        # Without names, orbitals in any axes that the atoms allow are a start for the same state.
        "point_group": (options.names_irreps or options.occupations)
        and (group := options.point_group)
        and [group.name, (group.orthonormal_axes.round(4) + 0).tolist()],
        "method_options": changed_method_options(job),
    }
    values = {
        key: special.get(key, getattr(options, key))
        for key, role in options.roles().items()
        if role.defines_energy
    }
    energy = {
        **_molecule(job),
        # A correction comes after the orbitals, so CASSCF can be restarted to add one.
        "method": "casscf" if choices.get("correction") else job.method,
        "basis": [astuple(shell) for shell in job.basis] if isinstance(job.basis, tuple) else job.basis,
        **{key: own for key, own in values.items() if key in _IN_EVERY_FILE or (own and options.is_set(key))},
    }
    groups = {
        "job": energy,
        "walk": {key: choices[key] for key in ("solver", "manifold")},
        "search": {"seed": options.seed, "basis": options.search.basis, "width": options.search.width},
    }
    return {name: _as_texts(group) for name, group in groups.items()}


def other_keys(stored: dict[str, str], own: dict[str, str]) -> list[str]:
    """In which two identities of a job differ. A key that only one of them has is an option set only there."""
    return [key for key in stored | own if own.get(key) != stored.get(key)]


def same_molecule(job: Job, stored: dict[str, str]) -> bool:
    """Whether the `stored` identity of a job has this job's atoms, geometry, charge and spin."""
    return _as_texts(_molecule(job)).items() <= stored.items()


def _molecule(job: Job) -> dict[str, Any]:
    molecule = job.molecule
    return {
        "molecule": [molecule.symbols, molecule.ghosts],
        "geometry": (molecule.geometry.round(8) + 0).tolist(),
        "charge": molecule.charge,
        "multiplicity": molecule.multiplicity,
    }


def _as_texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: json.dumps(value, sort_keys=True, default=dict).lower() for key, value in values.items()}


def origin(setup: Setup) -> dict[str, str]:
    """What decides where a run sets out, and on which CI and fitted integrals, as plain JSON values."""
    job, choices = setup.job, setup.plan.choices
    guess = dict(choices["guess"])
    orbitals: object = None
    if guess["name"] == "file":
        orbitals = _file_digest(guess["file"])
    elif guess["name"] == "auto" and job.orbitals:
        # Sums that do not depend on round-off in the reading, nor on the sign of an orbital.
        orbitals = [np.round(abs(each).sum(axis=0), 4).tolist() for each in job.orbitals.coefficients]
    parts = {
        "guess": guess,
        "guess orbitals": orbitals,
        "active_orbitals": sorted(job.options.active_orbitals or ()),
        "auxiliary_basis": str(choices["integrals"].get("auxiliary_basis")).lower(),
        "active_space_solver": job.options.active_space and _without_alias(choices["active_space_solver"]),
    }
    return {key: json.dumps(value, default=lambda item: type(item).__name__) for key, value in parts.items()}


def other_origin(
    setup: Setup, stored: dict[str, str] | None, note: Callable[[str], None], inexact: bool = False
) -> list[str]:
    """The keys in which a checkpoint's origin rules out a restart of this job. A mere doubt goes to `note`.

    An `inexact` CI may go on with other options, such as a larger bond dimension.
    """
    options, own = setup.job.options, origin(setup)
    if stored is None:
        if options.guess["name"] != "auto" or options.active_orbitals:
            note("the checkpoint does not record its guess, and the run goes on from its orbitals")
        return []
    if solver := json.loads(stored["active_space_solver"]):
        kept = {"name": solver["name"]} if inexact else solver
        stored = stored | {"active_space_solver": json.dumps(_without_alias(kept))}
    other = [key for key, value in stored.items() if not _agree(json.loads(value), json.loads(own[key]))]
    if options.guess["name"] == "file" and other == ["guess orbitals"]:
        # A run may write its orbitals over its guess, and then be started again with the same command.
        note(f"{options.guess['file']} has changed, and the run goes on from the checkpoint instead")
        return []
    return [] if options.guess["name"] == "file" and other == ["guess"] else other


def _without_alias(solver: Mapping[str, Any]) -> dict[str, Any]:
    return {**solver, "name": registry().meant("active_space_solver", solver["name"])}


def _agree(stored: Any, own: Any) -> bool:
    """A later release of a plugin may have options that the checkpoint does not know."""
    if isinstance(stored, dict) and isinstance(own, dict):
        return all(own.get(key) == value for key, value in stored.items())
    return bool(stored == own)


def _file_digest(name: str) -> str | None:
    try:
        return hashlib.sha256(InputFile.open(name).data).hexdigest() if Path(name).is_file() else None
    except InputError:
        return None

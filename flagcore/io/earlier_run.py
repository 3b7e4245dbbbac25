"""A result as the input of another job: what of it still holds once the user has changed the job."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from flagcore.base.errors import InputError
from flagcore.host.opening import host_basis
from flagcore.host.stored_orbitals import orthonormal_reading
from flagcore.io.result_orbitals import KEY, own_figures, unpacked_orbitals
from flagcore.job.basis import StoredOrbitals
from flagcore.job.job import Job
from flagcore.job.option_values import is_auto, off
from flagcore.protocols.files import FileContents
from flagcore.protocols.registry import registry

_OF_THE_BASIS = {"basis", "element_basis", "ecp"}


@dataclass(frozen=True)
class EarlierRun:
    """The result `document` in the file of this `name`."""

    document: Mapping[str, Any]
    name: str

    def option(self, key: str) -> Any:
        """As it was resolved; None in the result of another code."""
        options = (own_figures(self.document) or {}).get("options")
        return options.get(key) if isinstance(options, Mapping) else None

    def continued(self, job: Job, given: Mapping[str, Any]) -> tuple[Job, list[str]]:
        """The job, started from this run's orbitals unless what the user has `given` speaks against it.

        A job that has orbitals already has them from the result's `wavefunction`.
        """
        picked, size = job.options.active_orbitals, self.option("active_space")
        if "active_orbitals" in given and picked and list(picked) == self.option("active_orbitals"):
            return replace(job, orbitals=None), []  # they number the orbitals that this run started from
        if "guess" in given and job.options.guess["name"] != "auto":
            return job, []
        chosen = is_auto(job.keywords.get("active_space")) or job.options.guess.get("labels")
        sized = job.with_active_space(*size) if size and chosen and "active_space" not in given else job
        try:
            orbitals = job.orbitals or self._orbitals(
                sized, "active_orbitals" in given, bool(_OF_THE_BASIS & set(given))
            )
        except InputError as error:
            return job, [f"the orbitals of {self.name} were set aside: {error}"]
        if orbitals is None:
            return job, []
        started = sized.started_from(orbitals)
        if "active_orbitals" in given:
            started = replace(started, keywords={**started.keywords, "active_orbitals": picked})
        return started, []

    def _orbitals(self, job: Job, picked: bool, new_basis: bool) -> StoredOrbitals | None:
        """Those of another kind of wavefunction are a worse start than the job's own guess."""
        if not (own_figures(self.document) or {}).get(KEY):
            return None
        stored, size = unpacked_orbitals(self.document, self.name), job.options.active_space
        state = self.document["molecule"]
        same = list(size or ()) == (self.option("active_space") or []) and not is_auto(
            job.keywords.get("active_space")
        )
        same &= job.molecule.charge == state.get("molecular_charge", 0)
        same &= bool(size) or job.molecule.multiplicity == state.get("molecular_multiplicity", 1)
        if not (same or picked):
            raise InputError(
                "they are for another active space, charge or spin; give the file as the guess to use them"
            )
        if new_basis and (basis := host_basis(job)) and basis.core_electrons != stored.basis.core_electrons:
            raise InputError("they are for other core potentials")
        fault = "the geometry was changed after the run"
        return orthonormal_reading(registry().gaussian_adapter(), [stored], self.name, fault)


@dataclass(frozen=True, kw_only=True)
class ResultContents(FileContents):
    """The contents of a file that is a result."""

    run: EarlierRun


def is_corrected(method: str, keywords: Mapping[str, Any]) -> bool:
    return method in registry().names("correction") or bool(off(keywords.get("correction")))

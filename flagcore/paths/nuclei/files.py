"""The trajectory and the checkpoint of a geometry optimisation, each replaced whole after every step.

The checkpoint's keys "job", "basis" and "result" are those of a run at the last geometry, so it is a guess too.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.io import hdf5
from flagcore.io.atomic import check_writable, remove_drafts, write_bytes
from flagcore.io.checkpoint_orbitals import stored_basis
from flagcore.paths.nuclei.steps import Step, xyz_frame
from flagcore.results.result import Result
from flagcore.setup.hosts import Setup
from flagcore.solve.checkpoint_identity import identity, origin, other_keys, other_origin

FORMAT_VERSION = 1
_KIND = "geometry optimisation"


@dataclass(frozen=True)
class Stored:
    """The steps so far, and the `orbitals` of the last that was accepted."""

    steps: list[Step]
    orbitals: Array


@dataclass
class Files:
    """With `restart`, the optimisation goes on from the `checkpoint` if that is there."""

    trajectory: Path | None
    checkpoint: Path | None
    restart: bool
    _header: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.restart and not self.checkpoint:
            raise InputError("a restart needs the checkpoint to go on from")
        if self.trajectory and self.checkpoint and self.trajectory.resolve() == self.checkpoint.resolve():
            raise InputError(f"the trajectory would overwrite the checkpoint, {self.checkpoint}")
        for path in filter(None, (self.trajectory, self.checkpoint)):
            check_writable(path)

    def open(self, setup: Setup, roots: Sequence[int], note: Callable[[str], None]) -> Stored | None:
        """What there is to go on from, for the set-up and the roots of step 0."""
        job = identity(setup)["job"]
        self._header = {
            "format_version": FORMAT_VERSION,
            "kind": _KIND,
            "origin": origin(setup),
            "roots": tuple(roots),
            "start": job["geometry"],
            # By these two, a run at a single geometry refuses the file as that of another job.
            "job": job | {"method": json.dumps(f"{_KIND}, {setup.job.method}")},
            "position": None,
        }
        stored = self._stored(self.checkpoint, setup, note) if self.checkpoint else None
        for path in filter(None, (self.trajectory, self.checkpoint)):
            remove_drafts(path)
        return stored

    def _stored(self, path: Path, setup: Setup, note: Callable[[str], None]) -> Stored | None:
        if not (path.exists() and path.stat().st_size):
            return None
        tree = hdf5.decode(path)
        if tree.get("kind") != _KIND:
            raise InputError(f"{path} is the checkpoint of a single geometry, not of an optimisation")
        if tree["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} has format {tree['format_version']}, from a later flagcore")
        if not self.restart:
            if tree["finished"]:
                return None
            raise InputError(f"{path} holds an unfinished optimisation; go on with --restart, or delete it")
        other = other_keys(tree["job"] | {"geometry": tree["start"]}, self._header["job"])
        other += ["root or crossing"] * (tree["roots"] != self._header["roots"])
        if other := other or other_origin(setup, tree["origin"], note):
            raise InputError(f"the checkpoint {path} is of another job: they differ in {', '.join(other)}")
        return Stored([Step(**step) for step in tree["steps"]], tree["result"]["coefficients"])

    def save(self, steps: Sequence[Step], result: Result, finished: bool) -> list[str]:
        """Write both, with the `result` of the last accepted step. Returns what could not be written."""
        molecule, orbitals = result.molecule, result.orbitals
        assert molecule and result.basis
        contents, faults = {}, []
        if self.checkpoint:
            tree = self._header | {
                "finished": finished,
                "steps": [vars(step) for step in steps],
                "job": self._header["job"] | {"geometry": json.dumps(molecule.geometry.tolist())},
                "basis": stored_basis(result.basis, round(orbitals.occupations.sum())),
                "result": {"coefficients": orbitals.coefficients, "occupations": orbitals.occupations},
            }
            contents[self.checkpoint] = hdf5.encode(tree)
        if self.trajectory:
            frames = (xyz_frame(molecule, step.geometry, str(step)) for step in steps)
            contents[self.trajectory] = "".join(frames).encode()
        for path, data in contents.items():
            try:
                write_bytes(path, data)
            except OSError as error:  # the optimisation is worth more than either file
                faults.append(f"{path} could not be written: {error.strerror}")
        return faults

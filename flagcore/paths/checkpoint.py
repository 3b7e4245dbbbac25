"""The checkpoint of a path: its caller's own data, and the orbitals of one point.

The keys "job", "basis" and "result" are those of a run at that point, so the file is a guess too.
"""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from flagcore.base.errors import InputError
from flagcore.io import hdf5
from flagcore.io.atomic import check_writable, remove_drafts, write_bytes
from flagcore.io.checkpoint_orbitals import stored_basis
from flagcore.io.lock import locked
from flagcore.paths.point import SurfacePoint
from flagcore.paths.surface import Surface
from flagcore.solve.checkpoint_identity import identity, origin, other_keys, other_origin

FORMAT_VERSION = 1


class PathCheckpoint:
    """A file for the progress of a `kind` of work on a surface, such as "geometry optimisation".

    Enter it before the surface's first point. That locks the file, and with `restart` reads `data`, if there is
    any. A file of another job or kind is refused, and so is an unfinished one without `restart`. `notes` has
    any doubts.
    """

    def __init__(self, path: str | Path, surface: Surface, kind: str, restart: bool = False) -> None:
        self._path, self._surface, self._kind, self._restart = Path(path), surface, kind, restart
        self._header: dict[str, Any] = {}
        self._stack = ExitStack()
        self.data: Mapping[str, Any] | None = None
        self.notes: list[str] = []

    def __enter__(self) -> Self:
        check_writable(self._path)
        with ExitStack() as stack:
            stack.enter_context(locked(self._path))
            self._read()
            remove_drafts(self._path)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def save(self, point: SurfacePoint, data: Mapping[str, Any], finished: bool = False) -> None:
        """Replace the file in one step. `data` is made of numbers, strings, arrays, lists and dicts."""
        result, orbitals = point.result, point.result.orbitals
        assert result.molecule and result.basis
        own = self._header | {
            "finished": finished,
            "job": self._header["job"] | {"geometry": json.dumps(result.molecule.geometry.tolist())},
            "basis": stored_basis(result.basis, round(orbitals.occupations.sum())),
            "result": {"coefficients": orbitals.coefficients, "occupations": orbitals.occupations},
        }
        if taken := own.keys() & data.keys():
            raise InputError(f"a path's checkpoint has a key '{min(taken)}' of its own")
        write_bytes(self._path, hdf5.encode({**own, **data}))

    def point(self, **keywords: Any) -> SurfacePoint:
        """The point that was saved, converged again from its orbitals and not finished. Its signs are new."""
        if self.data is None:
            raise InputError(f"nothing was read from {self._path}")
        geometry, start = json.loads(self.data["job"]["geometry"]), self.data["result"]["coefficients"]
        self._surface._last = self._surface._converged(geometry, None, keywords, start=start)
        return self._surface._last

    def _read(self) -> None:
        path, setup = self._path, self._surface._set_up(self._surface._job)
        job = identity(setup)["job"]
        self._header = {
            "format_version": FORMAT_VERSION,
            "kind": self._kind,
            "origin": origin(setup),
            "start": job["geometry"],
            # By these two, a run at a single geometry refuses the file as that of another job.
            "job": job | {"method": json.dumps(f"{self._kind}, {setup.job.method}")},
            "position": None,
        }
        if not (path.exists() and path.stat().st_size):
            return
        tree = hdf5.decode(path)
        if (kind := tree.get("kind", "single geometry")) != self._kind:
            raise InputError(f"{path} is the checkpoint of a {kind}, not of a {self._kind}")
        if tree["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} has format {tree['format_version']}, from a later flagcore")
        if not self._restart:
            if tree["finished"]:
                return
            raise InputError(f"{path} holds an unfinished {kind}; go on with --restart, or delete it")
        other = other_keys(tree["job"] | {"geometry": tree["start"]}, self._header["job"])
        if other := other or other_origin(setup, tree["origin"], self.notes.append):
            raise InputError(f"the checkpoint {path} is of another job: they differ in {', '.join(other)}")
        self.data = tree

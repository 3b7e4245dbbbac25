"""flagcore as a program of QCEngine. This module needs the extra `engine`."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import qcengine
from qcengine.exceptions import ConvergenceError
from qcengine.exceptions import InputError as EngineInputError
from qcengine.programs.model import ProgramHarness
from qcengine.util import environ_context

from flagcore.api import run
from flagcore.base.errors import CalculationError, InputError
from flagcore.base.resources import granted_memory, granted_threads
from flagcore.host.gaussians import superimposed
from flagcore.io.qcschema import read_request
from flagcore.io.qcschema_reader import as_document
from flagcore.job.job import Job
from flagcore.paths.held_symmetry import LostSymmetry
from flagcore.paths.point import SurfacePoint
from flagcore.paths.surface import Immovable, Surface, with_own_tolerance
from flagcore.protocols.registry import registry
from flagcore.results.qcschema import result_model
from flagcore.results.result import Result

__all__ = ["register"]

_STEP = 0.6
"""In bohr: the most that an atom may have moved for the last orbitals to be the start."""
_GRANTED_FRACTION = 0.8
_PYSCF_SETTINGS = "pyscf.lib.parameters"


def register(name: str = "flagcore", *, follow_orbitals: bool = False) -> None:
    """Make `qcengine.compute(job, name)` run flagcore in this process. A second call replaces the first.

    With `follow_orbitals`, a job starts from the orbitals of the last one if only the geometry differs a
    little. An optimisation then keeps its state, active space, irreps and signs, and takes fewer iterations.
    """
    if name in qcengine.list_all_programs():
        if not isinstance(qcengine.get_program(name, check=False), _Harness):
            raise InputError(f"QCEngine already has a program '{name}'")
        qcengine.unregister_program(name)
    qcengine.register_program(_Harness(name=name, follow_orbitals=follow_orbitals, last={}))


class _Harness(ProgramHarness):  # type: ignore[misc]
    follow_orbitals: bool
    last: dict[str, Any]
    _defaults: ClassVar[dict[str, Any]] = {
        "scratch": True,
        "thread_safe": False,
        "thread_parallel": True,
        "node_parallel": False,
        "managed_memory": True,
    }

    @staticmethod
    def found(raise_error: bool = False) -> bool:
        return True

    def get_version(self) -> str:
        return version("flagcore")

    def compute(self, input_data: Any, config: Any) -> Any:
        try:
            request = read_request(as_document(input_data))
            job = replace(request.job, keywords={**_limits(config), **request.job.keywords})
            key = _all_but_geometry(request.job)
            with _scratch(config.scratch_directory) as notes:
                found = _next_point(job, self.last.get(key)) if self.follow_orbitals else run(job)
        except InputError as error:
            raise EngineInputError(str(error)) from None
        except CalculationError as error:
            raise ConvergenceError(str(error)) from None
        result = found.result if isinstance(found, SurfacePoint) else found
        if result.failure:
            raise ConvergenceError(result.failure)
        if isinstance(found, SurfacePoint):
            self.last.clear()
            self.last[key] = found
        return result_model(request, replace(result, notes=(*result.notes, *notes)))


def _limits(config: Any) -> dict[str, float]:
    """QCEngine's defaults are those of the whole node, whatever this process is granted."""
    threads, memory = granted_threads(config.ncores), config.memory * 2**30
    if (granted := granted_memory(threads)) is not None:
        memory = min(memory, max(_GRANTED_FRACTION * granted, 1e6))
    return {"threads": threads, "max_memory": memory / 1e6}


@contextmanager
def _scratch(directory: str | None) -> Iterator[list[str]]:
    """Inside, temporary files go to `directory`; or else a note says why they do not."""
    notes = []
    with ExitStack() as stack:
        if directory:
            folder = Path(directory).expanduser().absolute()
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError as error:
                notes.append(f"scratch_directory '{directory}' was not used: {error.strerror}")
            else:
                stack.enter_context(_temporary_files_in(str(folder)))
        yield notes


@contextmanager
def _temporary_files_in(folder: str) -> Iterator[None]:
    """PySCF fixes its folder when it is imported, which may be before or inside."""
    default = os.environ.get("PYSCF_TMPDIR") or tempfile.gettempdir()
    before = tempfile.tempdir, getattr(sys.modules.get(_PYSCF_SETTINGS), "TMPDIR", default)

    def use(python: str | None, pyscf: str) -> None:
        tempfile.tempdir = python
        if settings := sys.modules.get(_PYSCF_SETTINGS):
            vars(settings)["TMPDIR"] = pyscf

    use(folder, folder)
    try:
        with environ_context(env=dict.fromkeys(("TMPDIR", "PYSCF_TMPDIR", "PSI_SCRATCH"), folder)):
            yield
    finally:
        use(*before)


def _all_but_geometry(job: Job) -> str:
    molecule = job.molecule
    return repr(
        (
            molecule.symbols,
            molecule.charge,
            molecule.multiplicity,
            molecule.ghosts,
            job.method,
            job.basis,
            job.keywords,
        )
    )


def _next_point(job: Job, last: SurfacePoint | None) -> Result | SurfacePoint:
    """The job as the sequel of the `last` point, if that is near. Only a Gaussian basis gives a point."""
    if last and last.result.basis:
        distance = superimposed(registry().gaussian_adapter(), last.result.basis, job.molecule.geometry)[1]
        last = last if distance <= _STEP else None
    with Surface(with_own_tolerance(job)) as surface:
        try:
            return surface.at(job.molecule.geometry, last)
        except Immovable:
            return run(job)
        except LostSymmetry:  # the caller chooses the geometries, and the orbitals are still the best start
            assert last
            last._record = replace(last._record, symmetry=None)
            return surface.at(job.molecule.geometry, last)

"""Putting off the modules that a library imports at once and that few jobs use. Only the command does so.

While such an importer runs, it finds a stand-in, which imports the real module at its first use. Afterwards the
stand-in is gone from `sys.modules`, so every other import is an ordinary one, under Python's own locks.
importlib's LazyLoader would not do: a second `import` sets it off, and before Python 3.11.9 threads break it.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from threading import Lock
from types import ModuleType
from typing import Any

_DEFERRED = {
    "pyscf.scf.diis": ("scipy.optimize",),
    "pyscf.scf.smearing": ("scipy.optimize",),
    "qcelemental.models": ("qcelemental.models.v2",),
    # It copies every attribute of NumPy, which would load these on demand.
    "scipy._lib.array_api_compat.numpy": ("numpy.f2py", "numpy.polynomial", "numpy.testing"),
}
"""By the importer. An entry that another release of the library makes wrong costs only the time it saved."""
_LOCK = Lock()


def defer_imports() -> None:
    # Just ahead of Python's own search, so that any finder that would have come first still does.
    if PathFinder in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder())


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _DEFERRED else None
        if spec and spec.origin and type(spec.loader) is SourceFileLoader:
            spec.loader = _Loader(name, spec.origin)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        stand_ins = [_StandIn(name) for name in _DEFERRED[self.name]]
        try:
            for stand_in in stand_ins:
                _offer(stand_in)
            super().exec_module(module)
        finally:
            for stand_in in stand_ins:
                _withdraw(stand_in)


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        _withdraw(self)
        return getattr(import_module(self.__name__), name)


def _offer(stand_in: _StandIn) -> None:
    package, _, name = stand_in.__name__.rpartition(".")
    attributes = vars(import_module(package))
    with _LOCK:
        if sys.modules.setdefault(stand_in.__name__, stand_in) is stand_in:
            attributes.setdefault(name, stand_in)


def _withdraw(stand_in: _StandIn) -> None:
    """The package keeps it unless it loads its modules on demand. The real module replaces it there."""
    package, _, name = stand_in.__name__.rpartition(".")
    attributes = vars(sys.modules[package])
    with _LOCK:
        if sys.modules.get(stand_in.__name__) is stand_in:
            del sys.modules[stand_in.__name__]
        if attributes.get(name) is stand_in and "__getattr__" in attributes:
            del attributes[name]

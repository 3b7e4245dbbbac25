"""Putting off the modules that a library imports at once and that few jobs use. Only the command does so.

While such an importer runs, it finds a stand-in, which imports the real module at its first use. Afterwards the
stand-in is gone from `sys.modules`, so every other import is an ordinary one, under Python's own locks.
importlib's LazyLoader would not do: a second `import` sets it off, and before Python 3.11.9 threads break it.
"""

import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from threading import Lock, RLock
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
_TEXT_PARSER = "qcelemental.molparse.from_string"
"""It compiles long regular expressions, for the one function that the package takes from it."""
_ARRAY_API = "scipy.special._support_alternative_backends"
"""In SciPy 1.17, unless SCIPY_ARRAY_API is set, it only passes on one function and edits docstrings."""
_LOCK = Lock()


def defer_imports() -> None:
    # Just ahead of Python's own search, so that any finder that would have come first still does.
    if PathFinder in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder())


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name in _DEFERRED:
            loader: Callable[[str, str], SourceFileLoader] = _Loader
        elif name == _TEXT_PARSER:
            loader = partial(_LateLoader, functions=["from_string"])
        elif name == _ARRAY_API and _only_docstrings():
            loader = partial(_LateLoader, functions=["multigammaln"])
        else:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader:
            spec.loader = loader(name, spec.origin)
        return spec


def _only_docstrings() -> bool:
    return sys.modules["scipy"].__version__.startswith("1.17.") and "SCIPY_ARRAY_API" not in os.environ


class _LateLoader(SourceFileLoader):
    """Runs a module's code when one of its `functions` is called, or any other name is asked for."""

    def __init__(self, name: str, path: str, functions: list[str]) -> None:
        super().__init__(name, path)
        self._functions, self._lock, self._waiting = functions, RLock(), True

    def exec_module(self, module: ModuleType) -> None:
        calls = {name: partial(self._call, module, name) for name in self._functions}
        vars(module).update(calls, __all__=self._functions, __getattr__=partial(self._attribute, module))

    def _call(self, module: ModuleType, function: str, /, *arguments: Any, **keywords: Any) -> Any:
        return self._attribute(module, function)(*arguments, **keywords)

    def _attribute(self, module: ModuleType, name: str) -> Any:
        if not name.startswith("__"):  # every `from … import` asks for __path__
            with self._lock:
                if self._waiting:
                    self._waiting = False
                    for provisional in (*self._functions, "__all__"):
                        vars(module).pop(provisional, None)
                    try:
                        super().exec_module(module)
                    except BaseException:
                        self._waiting = True
                        raise
        if name not in vars(module):
            raise AttributeError(f"module '{self.name}' has no attribute '{name}'")
        return vars(module)[name]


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

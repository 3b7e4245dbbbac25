"""The hooks. Each returns {name: factory}; a factory's keyword arguments are the plugin's options."""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

from flagcore.protocols.files import Reader, Writer
from flagcore.protocols.geometry import Manifold, Retraction, Transport
from flagcore.protocols.host import Adapter
from flagcore.protocols.integrals import ActiveSpaceSolver
from flagcore.protocols.line import LineSearch
from flagcore.protocols.model import Preconditioner
from flagcore.protocols.recipes import Guess, IntegralChoice, Method
from flagcore.protocols.solver import Solver
from flagcore.protocols.states import EnergyCorrection

GROUP = "flagcore"
Factories = Mapping[str, Callable[..., Any]]
"""What a hook returns: by name, callables whose keyword arguments are the options of a plugin."""
hookimpl = pluggy.HookimplMarker(GROUP)
"""The decorator that marks a function as the implementation of a hook."""

KINDS: dict[str, tuple[str, type]] = {
    "adapter": ("flagcore_adapters", Adapter),
    "method": ("flagcore_methods", Method),
    "integrals": ("flagcore_integrals", IntegralChoice),
    "active_space_solver": ("flagcore_active_space_solvers", ActiveSpaceSolver),
    "correction": ("flagcore_corrections", EnergyCorrection),
    "guess": ("flagcore_guesses", Guess),
    "solver": ("flagcore_solvers", Solver),
    "line_search": ("flagcore_line_searches", LineSearch),
    "preconditioner": ("flagcore_preconditioners", Preconditioner),
    "manifold": ("flagcore_manifolds", Manifold),
    "retraction": ("flagcore_retractions", Retraction),
    "transport": ("flagcore_transports", Transport),
    "reader": ("flagcore_readers", Reader),
    "writer": ("flagcore_writers", Writer),
}
"""For each keyword: its hook, and the protocol of what the factories make."""


CONVERTERS = "flagcore_converters"
"""A hook that returns {kind: function}, which makes a plugin of another library's object, or returns None."""


def specifications() -> type:
    def hook() -> Callable[[], Factories]:
        return pluggy.HookspecMarker(GROUP)(lambda: {})

    names = [CONVERTERS, *(name for name, _ in KINDS.values())]
    return type("Specifications", (), {name: staticmethod(hook()) for name in names})

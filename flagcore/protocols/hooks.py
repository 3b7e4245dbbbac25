"""The hooks. Each returns {name: factory}; a factory's keyword arguments are the plugin's options."""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

from flagcore.base.entry_points import GROUP
from flagcore.job.readers import READERS
from flagcore.protocols.commands import Command
from flagcore.protocols.files import Reader, ResultWriter, Writer
from flagcore.protocols.geometry import Manifold, Retraction, Transport
from flagcore.protocols.host import Adapter
from flagcore.protocols.integrals import ActiveSpaceSolver
from flagcore.protocols.line import LineSearch
from flagcore.protocols.model import Preconditioner
from flagcore.protocols.properties import Property
from flagcore.protocols.recipes import Guess, IntegralChoice, Method
from flagcore.protocols.solver import Goal, Solver
from flagcore.protocols.states import EnergyCorrection, MixingCorrection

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
    "property": ("flagcore_properties", Property),
    "goal": ("flagcore_goals", Goal),
    "guess": ("flagcore_guesses", Guess),
    "solver": ("flagcore_solvers", Solver),
    "line_search": ("flagcore_line_searches", LineSearch),
    "preconditioner": ("flagcore_preconditioners", Preconditioner),
    "manifold": ("flagcore_manifolds", Manifold),
    "retraction": ("flagcore_retractions", Retraction),
    "transport": ("flagcore_transports", Transport),
    "reader": (READERS, Reader),
    "writer": ("flagcore_writers", Writer),
    "command": ("flagcore_commands", Command),
}
"""For each kind of plugin: its hook, and the protocol of what the factories make."""
ALTERNATIVES: dict[type, type] = {EnergyCorrection: MixingCorrection, Writer: ResultWriter}
"""What a plugin may follow in place of a protocol."""


CONVERTERS = "flagcore_converters"
"""A hook that returns {kind: function}, which makes a plugin of another library's object, or returns None."""


SPECIFICATIONS = type(
    "Specifications",
    (),
    {
        name: staticmethod(pluggy.HookspecMarker(GROUP)(lambda: {}))
        for name in (CONVERTERS, *(hook for hook, _ in KINDS.values()))
    },
)

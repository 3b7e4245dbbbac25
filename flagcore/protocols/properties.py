"""Properties: whatever is computed from the converged states, and changes no energy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from flagcore.protocols.sections import OrbitalSet, Plot, Table
from flagcore.protocols.states import States


@dataclass(frozen=True)
class PropertyResult:
    """`data` is stored under the property's name, as JSON; arrays become lists. `notes` join the result's."""

    data: Mapping[str, Any]
    notes: Sequence[str] = ()
    sections: Sequence[Table | Plot] = ()
    orbitals: Sequence[OrbitalSet] = ()


class Property(Protocol):
    """An item of the option `properties`. If it fails, the result has a note and is otherwise whole."""

    def compute(self, states: States) -> PropertyResult: ...

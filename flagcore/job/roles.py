"""What each option is for. Every check and list that concerns several options is derived from this."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal


@dataclass(frozen=True)
class Role:
    """The `part` of a job that an option belongs to, and whether it `defines_energy`.

    "states" are the options that depend on the size of the active space. `needs` names the Protocols that a job
    with this option must support, and `excludes` is as in `Requires`.
    """

    part: Literal["hamiltonian", "wavefunction", "states", "start", "optimiser", "output", "resources"]
    _: KW_ONLY
    defines_energy: bool = False
    needs: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()

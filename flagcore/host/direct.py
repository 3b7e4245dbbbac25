"""What integrals may offer if they are computed anew in each pass."""

from collections.abc import Sequence
from typing import Protocol

from flagcore.base.linalg import Array
from flagcore.protocols.integrals import Integrals


class AnticipatingIntegrals(Protocol):
    """Integrals that can serve the calls of one CASSCF evaluation from one pass."""

    def anticipate(self, factors: Sequence[tuple[Array, Array]], active: Array) -> None:
        """J and K of densities near these, and (μu|vw) of `active`, are wanted next. It is only a hint."""


class ScreenedIntegrals(Integrals, Protocol):
    """Exact integrals with a cheaper variant that needs no three-index tensor."""

    def loosely_screened(self, occupied: int) -> Integrals | None:
        """That variant, in as much memory again.

        None where fitting is faster for so many `occupied` orbitals.
        """

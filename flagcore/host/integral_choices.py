"""The values of the keyword `integrals`."""

from dataclasses import dataclass
from typing import ClassVar

from flagcore.base.errors import InputError
from flagcore.host.direct import ScreenedIntegrals
from flagcore.host.fitted import FittedIntegrals
from flagcore.protocols.host import FittingHost, Host
from flagcore.protocols.probing import implements, supports
from flagcore.protocols.recipes import IntegralSet
from flagcore.protocols.requirements import Requires


@dataclass(frozen=True)
class Exact:
    """Exact integrals at every step."""

    def select(self, host: Host, memory: int) -> IntegralSet:
        return IntegralSet(host.integrals(memory))


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """The density-fitted answer."""

    auxiliary_basis: str | None = None
    requires: ClassVar[Requires] = Requires(needs=(Host,))

    def select(self, host: Host, memory: int) -> IntegralSet:
        if not supports(fitting := host, FittingHost):
            raise InputError("integrals 'fitted' needs an adapter with three-index integrals (FittingHost)")
        source = fitting.three_index(self.auxiliary_basis)
        return IntegralSet(
            FittedIntegrals(host.integrals(0), source, memory, precise=True), False, fitting=source
        )


@dataclass(frozen=True, kw_only=True)
class Accelerated:
    """The exact answer, with most iterations done on fitted integrals.

    Under `min_functions` basis functions, stored exact integrals are the faster ones and are used alone. In a
    large, extended molecule, loosely screened direct integrals take the place of the fitted ones, unless an
    `auxiliary_basis` is named.
    """

    auxiliary_basis: str | None = None
    min_functions: int = 50

    def select(self, host: Host, memory: int) -> IntegralSet:
        exact = host.integrals(memory)
        functions = len(exact.overlap)
        if not supports(fitting := host, FittingHost):
            return IntegralSet(exact)
        if functions < self.min_functions and self.auxiliary_basis is None:
            return IntegralSet(exact)
        if self.auxiliary_basis is None and implements(exact, ScreenedIntegrals):
            half = host.integrals(memory // 2)
            if supports(half, ScreenedIntegrals) and (screened := half.loosely_screened(host.electrons[0])):
                return IntegralSet(half, stand_in=screened)
        try:
            source = fitting.three_index(self.auxiliary_basis)
        except InputError:
            if self.auxiliary_basis is None:  # the host has no fitting basis for these atoms
                return IntegralSet(exact)
            raise
        if functions < self.min_functions:
            return IntegralSet(exact)
        # The fitted tensor is read far more often, so it has first call on the memory.
        fitted = min(15 * memory // 16, 12 * source.size * functions**2 + memory // 16)
        # An exact pass may also use the quarter in which the fitted integrals work, since they take turns.
        exact = host.integrals(max(memory - fitted, memory // 4))
        return IntegralSet(exact, stand_in=FittedIntegrals(exact, source, fitted))

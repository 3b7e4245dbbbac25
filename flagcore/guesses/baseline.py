"""The active orbitals that the user was told of or named, against which the result is judged.

A guess may optimise or exchange its orbitals before it hands them over, so they cannot serve for that.
"""

from dataclasses import dataclass

from flagcore.base.linalg import Array
from flagcore.protocols.recipes import GuessContext


@dataclass(frozen=True)
class Baseline:
    """`orbitals`, ordered inactive, active, virtual, and the `name` by which a note calls them.

    With `labels`, those atomic orbitals are what was meant, and `orbitals` only stand for them. If `is_start`,
    no guess would find these orbitals from their number alone. `remarks` tell how the guess went.
    """

    orbitals: Array
    name: str = "the start"
    labels: tuple[str, ...] = ()
    is_start: bool = False
    remarks: tuple[str, ...] = ()


def baseline_of(context: GuessContext) -> Baseline | None:
    known: Baseline | None = context.cache.get(Baseline)
    return known


def propose_baseline(context: GuessContext, baseline: Baseline) -> None:
    """The first one stands."""
    context.cache.setdefault(Baseline, baseline)


def set_baseline(context: GuessContext, baseline: Baseline | None) -> None:
    context.cache[Baseline] = baseline

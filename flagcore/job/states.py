"""The states that a job averages over, and the checks on them that need no integral."""

from collections.abc import Mapping, Sequence
from math import comb
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator

from flagcore.base.errors import InputError
from flagcore.base.limits import MAX_STATES
from flagcore.job.option_values import STRICT, Count, Weight, split_commas, validated
from flagcore.job.state_names import as_state, is_name, state_number
from flagcore.job.symmetry import plain_irrep

_MOST_COUPLINGS = 2000
_State = Annotated[int | str, BeforeValidator(as_state)]


class StateGroup(BaseModel):
    """The lowest `roots` of one spin, and perhaps of one irrep.

    Each weighs 1, unless `weights` says otherwise.
    """

    model_config = STRICT

    multiplicity: Count | None = None
    roots: Count | None = None
    irrep: str | None = None
    weights: tuple[Weight, ...] | Weight | None = None

    @property
    def root_weights(self) -> tuple[float, ...]:
        if isinstance(self.weights, tuple):
            return self.weights
        return (1.0 if self.weights is None else self.weights,) * (self.roots or 1)


class Coupling(BaseModel):
    """Two `states`, by name or counted from 1 by energy: among those of this `multiplicity`, or else all."""

    model_config = STRICT

    states: Annotated[tuple[_State, _State], BeforeValidator(split_commas)]
    multiplicity: Count | None = None

    def numbers(self, spins: Sequence[int]) -> tuple[int, int]:
        """Among all states, from 1, if they have these multiplicities in the order of their energies."""
        own = [number for number, spin in enumerate(spins, 1) if self.multiplicity in (None, spin)]
        first, second = (state_number(s, spins) if isinstance(s, str) else own[s - 1] for s in self.states)
        return first, second


def as_states(value: Any) -> Any:
    """A number or a list of weights as it is, and tables as groups."""
    if isinstance(value, str) and "," in value:
        return value.split(",")
    items = [value] if isinstance(value, Mapping | StateGroup) else value
    if not (isinstance(items, list | tuple) and any(isinstance(item, Mapping | StateGroup) for item in items)):
        return value
    if not all(isinstance(item, Mapping | StateGroup) for item in items):
        raise ValueError("give either weights or groups")
    groups = [validated(StateGroup, dict(item), " of a group of states") for item in items]
    for group in groups:
        if (group.roots or 0) > MAX_STATES:
            raise ValueError(f"the limit is {MAX_STATES} states")
        if isinstance(group.weights, tuple) and len(group.weights) != (group.roots or len(group.weights) or 1):
            raise ValueError(f"a group of {group.roots or 1} roots has {len(group.weights)} weights")
    return tuple(groups)


def raw_weights(states: int | Sequence[float | StateGroup]) -> tuple[float, ...]:
    """Of all roots, group by group, before they are normalised."""
    if isinstance(states, int):
        return (1.0,) * states
    return tuple(w for item in states for w in (item.root_weights if isinstance(item, StateGroup) else [item]))


def some_weight(states: Any) -> Any:
    if (states if isinstance(states, int) else len(raw_weights(states))) > MAX_STATES:
        raise ValueError(f"the limit is {MAX_STATES} states")
    if not sum(raw_weights(states)) > 0:
        raise ValueError("some weight must be positive")
    return states


def as_couplings(value: Any) -> Any:
    """Pairs or tables, or one pair alone."""
    if isinstance(value, str | Mapping) or (
        isinstance(value, list | tuple) and value and (isinstance(value[0], int) or is_name(value[0]))
    ):
        value = [value]
    if not isinstance(value, list | tuple):
        raise ValueError("give pairs of states, such as [[1, 2]]")
    if len(value) > _MOST_COUPLINGS:
        raise ValueError(f"the limit is {_MOST_COUPLINGS} couplings")
    tables = (dict(item) if isinstance(item, Mapping | Coupling) else {"states": item} for item in value)
    return tuple(validated(Coupling, table, " of a coupling") for table in tables)


def spin_electrons(count: int, multiplicity: int) -> tuple[int, int]:
    """Alpha and beta electrons for M = S."""
    return (count + multiplicity - 1) // 2, (count - multiplicity + 1) // 2


def csf_count(orbitals: int, electrons: tuple[int, int]) -> int:
    """The number of states with S = M: the determinants with this M, less those with M + 1."""
    alpha, beta = electrons
    higher = comb(orbitals, alpha + 1) * comb(orbitals, beta - 1) if beta else 0
    return comb(orbitals, alpha) * comb(orbitals, beta) - higher


def check_groups(groups: Sequence[StateGroup], multiplicity: int, space: tuple[int, int] | None) -> None:
    """Refuse a spin that the molecule or its active `space` cannot have, and states that are counted twice."""
    for number, group in enumerate(groups):
        spin = group.multiplicity or multiplicity
        if (spin - multiplicity) % 2:
            parity = "even" if multiplicity % 2 else "odd"
            raise InputError(
                f"states has multiplicity {spin}, which an {parity} number of electrons cannot have"
            )
        same = [other for other in groups[: number + 1] if (other.multiplicity or multiplicity) == spin]
        irreps = [plain_irrep(other.irrep or "") for other in same]
        if len(same) > 1 and ("" in irreps or len(set(irreps)) < len(irreps)):
            raise InputError(
                f"states has two groups of multiplicity {spin}; join them, or give them different irreps"
            )
        if space is None or space[0] > 2 * space[1]:
            continue
        if spin - 1 > min(space[0], 2 * space[1] - space[0]):
            raise InputError(
                f"states has multiplicity {spin}, which {space[0]} electrons in {space[1]} orbitals cannot have"
            )
        asked, held = (
            sum(len(other.root_weights) for other in same),
            csf_count(space[1], spin_electrons(space[0], spin)),
        )
        if asked > held:
            raise InputError(f"states asks for {asked} of multiplicity {spin}, and the active space has {held}")


def check_roots(spins: Sequence[int], root: int | str | None, couplings: Sequence[Coupling]) -> None:
    """Refuse a root or a coupling outside an average whose states have these multiplicities."""
    state_number(root or 1, spins)
    for coupling in couplings:
        pair, spin = list(coupling.states), coupling.multiplicity
        numbers = [state for state in pair if isinstance(state, int)]
        if numbers and spin is None and len(set(spins)) > 1:
            raise InputError(
                f"the coupling {pair} could join states of different spins, which do not couple. In an average "
                "over several spins, name the states, as in S0 and S1, or count them within one spin: "
                f"{{multiplicity = {spins[0]}, states = {pair}}}"
            )
        if max(numbers, default=0) > (count := list(spins).count(spin or spins[0])):
            which = f" of multiplicity {spin}" if spin else ""
            raise InputError(f"the coupling {pair} lies beyond the average, which has {_states(count)}{which}")
        first, second = coupling.numbers(spins)
        if first == second:
            raise InputError(f"the coupling {pair} needs two different states")
        if spins[first - 1] != spins[second - 1]:
            raise InputError(f"the coupling {pair} joins states of different spins, which do not couple")


def _states(count: int) -> str:
    return f"{count} state" if count == 1 else f"{count} states"

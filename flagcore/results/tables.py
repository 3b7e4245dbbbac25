"""Tables of states, orbitals and atoms, as text, from a result's `extras["flagcore"]`."""

from collections.abc import Mapping, Sequence
from typing import Any

from flagcore.protocols.sections import Column, Table
from flagcore.results.levels import Level, corrected_levels, levels_of, states_of
from flagcore.results.spectrum import ELECTRON_VOLT, WAVENUMBER

_AROUND = 2
"""So many inactive and so many virtual orbitals are listed beside the active ones."""
_CONFIGURATIONS = 3


def fixed(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:z.{decimals}f}"


def configurations(level: Level) -> str:
    return ", ".join(f"{name} {weight:.0%}" for name, weight in level.configurations[:_CONFIGURATIONS])


def spectrum_tables(data: Mapping[str, Any]) -> list[Table]:
    """For several states, one row a level; and the same for their corrected energies."""
    if len(states_of(data)) == 1:
        return []
    levels = levels_of(data)
    names = _names(levels)
    degenerate = any(len(level.numbers) > 1 for level in levels)
    initials = ["" if level.strength is None else str(level.initial) for level in levels]
    spectrum = [
        *_excitations([level.energy for level in levels]),
        Column("f", [_strength(level.strength) for level in levels]),
        Column("f from", initials if set(initials) - {"", "1"} else ()),
        Column("μ / D", [fixed(level.dipole, 2) for level in levels]),
        Column("configurations", [configurations(level) for level in levels], words=True, ranked=True),
    ]
    tables = [
        Table(
            "Excitations from state 1" + ("; f is summed over a level" if degenerate else ""), names + spectrum
        )
    ]
    if correction := data.get("correction"):
        levels = corrected_levels(data)
        energies = [level.corrected_energy for level in levels]
        totals = Column("energy / Eh", [fixed(energy, 8) for energy in energies])
        tables.append(Table(correction["name"].upper(), [*_names(levels), *_excitations(energies), totals]))
    return tables


def _names(levels: Sequence[Level]) -> list[Column]:
    return [
        Column("state", [level.name for level in levels], words=True),
        Column("name", [level.names for level in levels], words=True),
        Column("2S+1", [fixed(level.multiplicity, 0) for level in levels]),
        Column("irrep", [level.irrep for level in levels], words=True),
    ]


def _excitations(energies: Sequence[float]) -> list[Column]:
    return [
        Column(unit, [fixed((energy - energies[0]) * factor, decimals) for energy in energies])
        for unit, factor, decimals in (("eV", ELECTRON_VOLT, 3), ("cm⁻¹", WAVENUMBER, 0))
    ]


def _strength(value: float | None) -> str:
    """Ligand-field bands are weak, and must not read as forbidden."""
    return f"{value:.0e}" if value and 1e-8 <= value < 1e-4 else fixed(value, 4)


def root_table(data: Mapping[str, Any]) -> Table:
    """The total energies and occupations of each state."""
    states, correction = states_of(data), data.get("correction")
    columns = [
        Column("state", [str(state["number"]) for state in states], words=True),
        Column("weight", [fixed(state.get("weight"), 4) for state in states]),
        Column("energy / Eh", [fixed(state["energy"], 10) for state in states]),
    ]
    if correction:
        energies = [fixed(energy, 10) for energy in correction["state_energies"]]
        columns.append(Column(f"{correction['name'].upper()} / Eh", energies))
    occupations = [" ".join(fixed(n, 3) for n in state.get("natural_occupations") or ()) for state in states]
    return Table("Each state", [*columns, Column("natural occupations", occupations, words=True)])


def orbital_tables(data: Mapping[str, Any]) -> list[Table]:
    """The active orbitals and their neighbours, if the host has a Gaussian basis."""
    internal, active, _ = data["partition"]
    if table := data.get("orbital_table"):
        rows = table[max(internal - _AROUND, 0) : internal + active + _AROUND]
    elif shown := data["shown_orbitals"]:
        rows = shown["orbitals"]
    else:
        return []
    decimals = [4 if internal < row["number"] <= internal + active else 0 for row in rows]
    # A model without canonical orbitals leaves all energies at zero.
    energies = [row["energy"] for row in rows] if any(row.get("energy") for row in rows) else [None] * len(rows)
    columns = [
        Column("", [f"orbital {row['number']}" for row in rows], words=True),
        Column(
            "occupation", [fixed(row["occupation"], n) for row, n in zip(rows, decimals, strict=True)], True
        ),
        Column("irrep", [row["irrep"] or "" for row in rows], words=True),
        Column("main atoms", [row["character"] for row in rows], words=True, ranked=True),
        Column("energy / Eh", [fixed(energy, 4) for energy in energies]),
    ]
    return [Table("Orbitals around the frontier", columns)]


def population_tables(data: Mapping[str, Any], across: int = 1) -> list[Table]:
    """Mulliken's charges and spin populations, in up to `across` groups of columns."""
    if not (charges := data.get("atomic_charges")):
        return []
    atoms = [f"{symbol}{number}" for number, symbol in enumerate(data["symbols"], 1)]
    spins = data["spin_populations"] if any(data["spin_populations"]) else [None] * len(atoms)
    height, columns = max(-(-len(atoms) // across), 5), []
    for start in range(0, len(atoms), height):
        part = slice(start, start + height)
        columns += [
            Column("atom", atoms[part], words=True),
            Column("charge", [fixed(charge, 3) for charge in charges[part]]),
            Column("spin", [fixed(spin, 3) for spin in spins[part]]),
        ]
    return [Table("Mulliken populations" + (" of the average" if len(states_of(data)) > 1 else ""), columns)]


def property_tables(data: Mapping[str, Any]) -> list[Table]:
    sections = (section for own in (data.get("sections") or {}).values() for section in own)
    return [
        Table(section["title"], [Column(**column) for column in section["columns"]])
        for section in sections
        if section["kind"] == "table"
    ]

"""Tables whose keys are elements or single atoms: a job's basis, `element_basis` and `ecp`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from flagcore.base.elements import named_element
from flagcore.base.errors import InputError

Table = Mapping[str, str]
_LABEL = re.compile(r"([A-Z][a-z]?)[_-]?([0-9]{1,6})")
_FORMS = "write an element, as Fe, iron or 26, or one atom, as Fe2"


def labelled_atoms(labels: Iterable[tuple[str, int]], symbols: Sequence[str]) -> list[int] | None:
    """The atoms, from 0, of labels such as ("Fe", 2); or None if they are not atoms of the molecule.

    That is the second atom, if all labels fit that way, and otherwise the second iron atom.
    """
    labels = list(labels)
    if all(0 < number <= len(symbols) and symbols[number - 1] == symbol for symbol, number in labels):
        return [number - 1 for _, number in labels]
    own = {symbol: _atoms_of(symbol, symbols) for symbol, _ in labels}
    if all(0 < number <= len(own[symbol]) for symbol, number in labels):
        return [own[symbol][number - 1] for symbol, number in labels]
    return None


def resolved_tables(tables: Mapping[str, Mapping[Any, Any]], symbols: Sequence[str]) -> dict[str, Table]:
    """The tables, by their names, with keys that are element symbols or labels that count through the molecule.

    They are taken together, so that a label is the same atom in each. Only that of the name "basis" may have a
    default, and elements that the molecule lacks.
    """
    parsed = {name: {key: _parsed(key, name, symbols) for key in table} for name, table in tables.items()}
    labels = {(symbol, n): name for name in parsed for symbol, n in parsed[name].values() if n is not None}
    if (atoms := labelled_atoms(labels, symbols)) is None:
        raise InputError(_unmatched(labels, symbols))
    places = {label: f"{symbols[atom]}{atom + 1}" for label, atom in zip(labels, atoms, strict=True)}
    resolved: dict[str, Table] = {}
    for name, table in tables.items():
        own: dict[str, str] = {}
        for key, (symbol, number) in parsed[name].items():
            plain = symbol if number is None else places[symbol, number]
            if not isinstance(table[key], str):
                raise InputError(f"{name} is a table of elements or atoms and names, and '{key}' has no name")
            if own.setdefault(plain, table[key]).lower() != table[key].lower():
                raise InputError(f"{name} has two different entries for {plain}")
        if [str(key).capitalize() for key in table] == list(own) and not {*own} & {*places.values(), "Default"}:
            resolved[name] = table  # as it was spelt, which a stored checkpoint is compared with
        else:
            default = dict.fromkeys(symbols, own.pop("Default")) if "Default" in own else {}
            resolved[name] = overlaid(default, own, symbols)
    return resolved


def names_by_atom(choice: object, symbols: Sequence[str]) -> tuple[str, ...]:
    """From one name or a resolved table, each atom's name, or "" where it has none."""
    if not isinstance(choice, Mapping):
        return (choice if isinstance(choice, str) else "",) * len(symbols)
    names = {key.capitalize(): name for key, name in choice.items()}
    return tuple(names.get(f"{symbol}{n}", names.get(symbol, "")) for n, symbol in enumerate(symbols, 1))


def overlaid(lower: Table, upper: Table, symbols: Sequence[str]) -> dict[str, str]:
    """The resolved table in which `upper` wins.

    An element whose atoms differ has no entry of its own, so an adapter that knows only elements misses it
    rather than giving it to all of them.
    """
    table = {key.capitalize(): name for key, name in (*lower.items(), *upper.items()) if key.isalpha()}
    layers = zip(names_by_atom(upper, symbols), names_by_atom(lower, symbols), strict=True)
    names = [above or below for above, below in layers]
    for symbol in dict.fromkeys(symbols):
        atoms = _atoms_of(symbol, symbols)
        if len({names[atom].lower() for atom in atoms}) > 1:
            table.pop(symbol, None)
            table |= {f"{symbol}{atom + 1}": names[atom] for atom in atoms if names[atom]}
        elif names[atoms[0]]:
            table[symbol] = names[atoms[0]]
    return table


def table_notes(basis: object, ecp: object, symbols: Sequence[str]) -> list[str]:
    """Which atoms the labels were taken for, since people count them in two ways; and idle entries."""
    notes = []
    for what, table in (("basis", basis), ("core potential", ecp)):
        if not isinstance(table, Mapping):
            continue
        atoms: dict[str, list[str]] = {}
        for key, name in table.items():
            if label := _LABEL.fullmatch(key):
                atoms.setdefault(name, []).append(f"{label[2]} ({label[1]})")
        if atoms:
            shares = "; ".join(
                f"'{name}' is on atom{'s' * (len(own) > 1)} {', '.join(own[:12])}{', ...' * (len(own) > 12)}"
                for name, own in atoms.items()
            )
            notes.append(f"the {what} differs within an element: {shares}")
        if idle := [key for key in table if key.isalpha() and key.capitalize() not in symbols]:
            notes.append(f"the {what} has an entry for {', '.join(idle)}, which the molecule lacks")
    return notes


def _atoms_of(symbol: str, symbols: Sequence[str]) -> list[int]:
    return [atom for atom, own in enumerate(symbols) if own == symbol]


def _parsed(key: object, table: str, symbols: Sequence[str]) -> tuple[str, int | None]:
    """The element of a key, and its number if it is the label of an atom."""
    word = str(key).strip().capitalize()
    if word == "Default" and table == "basis":
        return word, None
    label = _LABEL.fullmatch(word)
    if not (symbol := named_element(label[1] if label else word)):
        raise InputError(f"{table} has an unknown element '{str(key)[:30]}'; {_FORMS}")
    if symbol not in symbols and (label or table != "basis"):
        meaning = "" if word.startswith(symbol) else f" ({symbol})"
        raise InputError(
            f"{table} names '{key}'{meaning}, which matches no atom: the molecule has "
            f"{', '.join(dict.fromkeys(symbols))}"
        )
    return symbol, int(label[2]) if label else None


def _unmatched(labels: Mapping[tuple[str, int], str], symbols: Sequence[str]) -> str:
    for (symbol, number), table in labels.items():
        if labelled_atoms([(symbol, number)], symbols) is None:
            known = ", ".join(f"{symbol}{atom + 1}" for atom in _atoms_of(symbol, symbols)[:12])
            return f"{table} names '{symbol}{number}', which matches no atom: the molecule has {known}"
    return (
        f"of the labels {', '.join(f'{symbol}{number}' for symbol, number in labels)} in "
        f"{' and '.join(dict.fromkeys(labels.values()))}, some count through the molecule and others within "
        "their element; count all in one way"
    )

"""What the comment line of an XYZ frame can say: charge, spin, unit, and the columns of extended XYZ."""

import re
from dataclasses import dataclass, field

from flagcore import InputError, parse_number

_KEYS = {
    "charge": r"(?:total_|net_|molecular_)?charge|chrg",
    "multiplicity": r"(?:spin[_ ]|molecular_)?multiplicity|mult",
}
_SPIN_WORDS = r"\b(doublet|triplet|quartet|quintet|sextet|septet)\b"


@dataclass(frozen=True)
class Comment:
    """`state` has the charge and the multiplicity, if given. `columns` are those of the element and of x.

    It `is_bare` if it has only the numbers of the state, as in Gaussian's input.
    """

    state: dict[str, float] = field(default_factory=dict)
    in_bohr: bool = False
    columns: tuple[int, int] | None = None
    gaps: dict[str, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    is_bare: bool = False


def parse_comment(line: str, place: str) -> Comment:
    text, state, gaps, remarks = line[:10_000].lower().replace("−", "-"), bare_state(line), {}, []
    for key, names in _KEYS.items():
        found = re.findall(
            rf"(?<![\w-])(?:{names})(?:\s*[=:]\s*[\"']?([^\s,;\"')]+)|\s+([+-]?[0-9]+)(?![.\w]))", text
        )
        values = {parse_number(_signed(keyed or spaced), place) for keyed, spaced in found}
        if len(values) > 1:
            raise InputError(f"{place}: the {key} is given twice")
        if values:
            state[key] = values.pop()
    if state:
        remarks.append("says " + " and ".join(f"{key} {value:g}" for key, value in state.items()))
    if "multiplicity" not in state:
        if spin := re.search(r"\b(spin|uhf)\s*[=:]\s*[\"']?([^\s,;\"']+)", text):
            if parse_number(spin[2].split("/")[0], place):
                gaps["multiplicity"] = f"{place}: '{spin[0]}' may mean S, 2S or 2S + 1; give --multiplicity"
        elif word := re.search(_SPIN_WORDS, text):
            remarks.append(f"has the word '{word[0]}', which is not read; the flag is --multiplicity")
    in_bohr = bool(re.search(r"\bunits?\s*+[=:]?\s*+[\"']?(bohr|a\.?u\b)|\bin bohrs?\b|\(bohr\)", text))
    if in_bohr:
        remarks.append("says that the unit is bohr")
    if "lattice=" in text.replace(" ", "") and not re.search(r"pbc\s*=\s*[\"']f\w* f\w* f", text):
        remarks.append("has a lattice, which is ignored: the atoms are one molecule")
    return Comment(state, in_bohr, _columns(text, place), gaps, tuple(remarks), bool(bare_state(line)))


def bare_state(line: str) -> dict[str, float]:
    """Of a line with only a charge and a multiplicity, and perhaps those of fragments whose charges add up."""
    pair = r"[+-]?[0-9][\s,;]+[1-9][0-9]?"
    text = line[:1000].replace("−", "-")
    if not re.fullmatch(rf"{pair}([\s,;]+{pair}){{2,}}|{pair}", text):
        return {}
    charge, multiplicity, *fragments = map(float, re.split(r"[\s,;]+", text))
    return (
        {} if fragments and sum(fragments[::2]) != charge else {"charge": charge, "multiplicity": multiplicity}
    )


def _signed(word: str) -> str:
    """Chemists write 2+ for +2."""
    word = word.rstrip(".")
    return word[-1] + word[:-1] if re.fullmatch(r"[0-9]+[+-]", word) else word


def _columns(text: str, place: str) -> tuple[int, int] | None:
    listed = re.search(r"\bproperties\s*=\s*\"?((?:\w+:[sril]:[0-9]{1,3}:?)+)", text)
    if not listed:
        return None
    starts, column = {}, 0
    for name, width in re.findall(r"(\w+):[sril]:([0-9]+)", listed[1]):
        starts[name], column = column, column + int(width)
    if "pos" not in starts or not {"species", "z"} & starts.keys():
        raise InputError(f"{place}: Properties must list 'pos', and 'species' or 'Z'")
    return starts["species" if "species" in starts else "z"], starts["pos"]

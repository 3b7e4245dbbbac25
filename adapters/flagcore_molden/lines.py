"""The lines and words of a Molden file."""

import re

from flagcore import InputError

Lines = list[tuple[str, list[str]]]
"""For each line that is not blank: where it stands, and its words."""


def split_sections(text: str, name: str) -> tuple[dict[str, Lines], dict[str, str]]:
    """By title, in lower case: each section's lines, and what follows the title on its line."""
    sections: dict[str, Lines] = {}
    titles: dict[str, str] = {}
    current: Lines = []
    for number, line in enumerate(text.lower().split("\n"), 1):
        if header := re.match(r"\s*\[([^\]]*)\](.*)", line):
            current, titles[header[1].strip()] = sections.setdefault(header[1].strip(), []), header[2]
        elif (words := line.replace("=", " = ").split()) and not words[0].startswith("#"):
            current.append((f"{name}, line {number}", words))
    return sections, titles


def at_least(place: str, words: list[str], count: int) -> list[str]:
    if len(words) < count:
        raise InputError(f"{place}: expected {count} entries")
    return words


def index(word: str, place: str, largest: int) -> int:
    if not (re.fullmatch(r"[0-9]{1,9}", word) and 1 <= int(word) <= largest):
        raise InputError(f"{place}: expected a number from 1 to {largest}, not {word[:30]!r}")
    return int(word)

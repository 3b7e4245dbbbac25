"""JSON and TOML, with errors that name the place."""

import json
import re
import tomllib
from collections import Counter
from typing import Any

from flagcore.base.errors import InputError
from flagcore.base.limits import MAX_NESTING, MAX_POINT_CHARGES

_MAX_TOML = 2**24
_MAX_TOML_STRUCTURE = 2**18
"""Characters in all, and outside of strings and comments."""
# An open string runs to its end too, so that nothing is scanned twice.
_TOML_TEXT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_END_OF_ROWS = re.compile(r"\]\s*+\]")


def parse_json(text: str, name: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            raise InputError(
                f"{name} gives the key '{Counter(key for key, _ in pairs).most_common(1)[0][0]}' twice"
            )
        return table

    _check_charges(text, name)
    try:
        return _shallow(json.loads(text, object_pairs_hook=without_repeats), name)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}"
        ) from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    except RecursionError:
        raise _too_deep(name) from None


def _check_charges(text: str, name: str) -> None:
    """Count the rows in the text, because as lists they take ten times its memory."""
    end = 0
    for opening in re.finditer(r'"point_charges"\s*+:\s*+\[\s*+(?=\[)', text):
        if opening.start() >= end:
            closing = _END_OF_ROWS.search(text, opening.end())
            end = closing.end() if closing else len(text)
            if text.count("[", opening.end(), end) > MAX_POINT_CHARGES:
                raise InputError(f"{name} has more point charges than the limit of {MAX_POINT_CHARGES:,}")


def parse_toml(text: str, name: str) -> dict[str, Any]:
    structure = _TOML_TEXT.sub('"', text[:_MAX_TOML])
    # tomllib's time and memory grow as the square of the number of parts in a dotted key.
    if any(key.count(".") >= MAX_NESTING for key in re.split(r"[=,\[\]{}\n]", structure)):
        raise _too_deep(name)
    if len(text) > _MAX_TOML or len(structure) > _MAX_TOML_STRUCTURE:
        raise InputError(
            f"{name} is larger than the limit for TOML: {_MAX_TOML // 2**20} MiB, of which "
            f"{_MAX_TOML_STRUCTURE // 2**10} KiB outside of strings and comments"
        )
    try:
        return dict(_shallow(tomllib.loads(text), name))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {error}") from None
    except RecursionError:
        raise _too_deep(name) from None


def _shallow(document: Any, name: str) -> Any:
    level = [document]
    for _ in range(MAX_NESTING):
        inner = (
            node.values() if isinstance(node, dict) else node for node in level if isinstance(node, dict | list)
        )
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise _too_deep(name)
    return document


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested more deeply than the limit of {MAX_NESTING}")

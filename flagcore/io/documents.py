"""JSON and TOML, with errors that name the place."""

import json
import tomllib
from collections import Counter
from typing import Any

from flagcore.errors import InputError
from flagcore.limits import MAX_NESTING


def parse_json(text: str, name: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            raise InputError(
                f"{name} gives the key '{Counter(key for key, _ in pairs).most_common(1)[0][0]}' twice"
            )
        return table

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


def parse_toml(text: str, name: str) -> dict[str, Any]:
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

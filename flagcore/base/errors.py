"""The exceptions that callers are meant to catch."""

import os
from collections.abc import Iterable
from difflib import get_close_matches
from traceback import print_exception

TRACEBACK = "FLAGCORE_TRACEBACK"
"""The variable that `--traceback` sets, so that worker processes know of it too."""


class InputError(ValueError):
    """The job cannot be run as given. The message names the cause."""


class CalculationError(RuntimeError):
    """A valid job broke down on the way, for instance on a non-finite energy."""


def with_traceback_offer(message: str, error: BaseException) -> str:
    """The message about an unexpected exception. A traceback that was asked for goes to standard error."""
    if os.environ.get(TRACEBACK, "0") in ("", "0"):
        return f"{message}; --traceback shows where"
    print_exception(error)
    return message


def suggest(word: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown word."""
    choices = sorted(known)
    if nearest := get_close_matches(word[:100].lower(), choices, n=1):
        return f"; did you mean '{nearest[0]}'?"
    return f"; known: {', '.join(choices) or 'none'}"

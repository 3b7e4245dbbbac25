"""A stored result may have been cut or edited."""

from collections.abc import Iterator
from contextlib import contextmanager

from qcelemental import NotAnElementError

from flagcore import InputError


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn what goes wrong with a missing or mistyped key of a stored result into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, NotAnElementError) as error:
        raise InputError(f"a result is damaged: {type(error).__name__}: {error}") from None

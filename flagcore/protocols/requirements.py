"""What a plugin needs of a job, and what it cannot be used with."""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Requires:
    """The attribute `requires` of any plugin. A job that does not meet it is refused before any integral.

    `needs` has the names of options that must be set, and Protocols that the job's adapter, host, model or CI
    solver must support. `excludes` has the names of options, and "gradient" for that driver. `advice` ends the
    message.
    """

    needs: Collection[type | str] = ()
    excludes: Collection[str] = ()
    advice: str = ""

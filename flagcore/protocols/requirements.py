"""What a plugin needs of a job, and what it cannot be used with."""

from collections.abc import Collection
from dataclasses import dataclass

from flagcore.base.errors import InputError, suggest
from flagcore.job.options import Options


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


def requires_of(plugin: object) -> Requires:
    """A plugin that declares nothing takes every job."""
    declared = getattr(plugin, "requires", None)
    return declared if isinstance(declared, Requires) else Requires()


def refuse_excluded(label: str, requires: Requires, options: Options, driver: str = "energy") -> None:
    for name in requires.excludes:
        if name not in (known := [*options.roles(), "gradient"]):
            raise InputError(
                f"{label} excludes the option '{name}', which does not exist{suggest(name, known)}"
            )
        if driver == name if name == "gradient" else options.is_set(name):
            refusal = "has no gradient" if name == "gradient" else f"cannot be used with '{name}'"
            raise InputError(f"{label} {refusal}" + f"; {requires.advice}" * bool(requires.advice))

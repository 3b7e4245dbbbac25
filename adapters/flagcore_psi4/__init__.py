"""Psi4 as a host code of flagcore. Psi4 itself is looked for only when a job needs it."""

from dataclasses import dataclass
from typing import Literal

from flagcore import Factories, Host, Job, hookimpl

__all__: list[str] = []


@dataclass(frozen=True, kw_only=True)
class Psi4Adapter:
    """Basis sets and integrals from Psi4.

    It is imported if this Python has it, and otherwise run as a worker process; `mode` can insist on either.
    """

    mode: Literal["auto", "import", "worker"] = "auto"

    def open(self, job: Job) -> Host:
        from flagcore_psi4.connection import connect
        from flagcore_psi4.host import Psi4Host

        return Psi4Host(connect(self.mode), job)


@hookimpl
def flagcore_adapters() -> Factories:
    return {"psi4": Psi4Adapter}

"""Hands a result to other programs, as FCIDUMP or TREXIO."""

from importlib import import_module

from flagcore import Factories, GaussianHost, InputError, Requires, Result, RotatingSolver, hookimpl


class FcidumpWriter:
    """The Hamiltonian of the active space, as FCIDUMP."""

    suffix = ".fcidump"
    requires = Requires(needs=(RotatingSolver,))

    def contents(self, result: Result) -> bytes:
        from flagcore_export.fcidump import fcidump_text

        return fcidump_text(result).encode()


class TrexioWriter:
    """The basis, orbitals, state and active-space integrals, as a TREXIO file in HDF5."""

    suffix = ".trexio.h5"
    requires = Requires(needs=(GaussianHost,))

    def __init__(self) -> None:
        try:
            import_module("trexio")
        except ImportError as error:
            raise InputError(
                f"the format 'trexio' needs the TREXIO library ({error}): pip install 'flagcore[trexio]'"
            ) from None

    def contents(self, result: Result) -> bytes:
        from flagcore_export.trexio_file import trexio_bytes

        return trexio_bytes(result)


@hookimpl
def flagcore_writers() -> Factories:
    return {"fcidump": FcidumpWriter, "trexio": TrexioWriter}

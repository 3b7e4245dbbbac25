"""Every call into Psi4. Run as a script it is the worker, under Psi4's own Python, so it imports no flagcore.

A message is a line of JSON with the number of arrays, and then those in NumPy's file format.
"""

import ctypes
import json
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from io import BytesIO, StringIO
from typing import IO, Any

import numpy as np

Message = tuple[dict[str, Any], list[Any]]


def send(stream: IO[bytes], fields: dict[str, Any], arrays: Sequence[Any]) -> None:
    buffers = [BytesIO() for _ in arrays]
    for buffer, array in zip(buffers, arrays, strict=True):
        np.save(buffer, array, allow_pickle=False)
    stream.write(json.dumps([fields, [buffer.tell() for buffer in buffers]]).encode() + b"\n")
    stream.writelines(buffer.getbuffer() for buffer in buffers)
    stream.flush()


def receive(stream: IO[bytes]) -> Message:
    """Raises ValueError or EOFError if the other side has gone."""
    fields, sizes = json.loads(stream.readline())
    return fields, [np.load(BytesIO(stream.read(size)), allow_pickle=False) for size in sizes]


class Session:
    """One molecule. Each public method takes arrays and plain keywords, and returns a message."""

    def __init__(self) -> None:
        import psi4

        self._core, self._jk = psi4.core, None

    def open(self, centres: Any, *, atoms: list[dict[str, Any]], cartesian: bool, threads: int) -> Message:
        """Each of `atoms` has a symbol, whether it is real, and a basis: a name, or text in Psi4's format."""
        self._core.set_num_threads(threads, quiet=True)
        self._centres, self._atoms, self._cartesian = centres, atoms, cartesian
        self._basis = basis = self._build(range(len(atoms)), [atom["basis"] for atom in atoms])
        helper, molecule = self._core.MintsHelper(basis), basis.molecule()
        core = helper.ao_kinetic().to_array() + helper.ao_potential().to_array()
        if basis.has_ECP():
            core += helper.ao_ecp().to_array()
        shells = [
            [
                basis.shell_to_center(index),
                shell.am,
                *([read(k) for k in range(shell.nprimitive)] for read in (shell.exp, shell.original_coef)),
            ]
            for index, shell in enumerate(map(basis.shell, range(basis.nshell())))
        ]
        charges = [molecule.Z(atom) for atom in range(len(atoms))]
        fields = {"shells": shells, "charges": charges, "repulsion": molecule.nuclear_repulsion_energy()}
        return fields, [helper.ao_overlap().to_array(), core]

    def coulomb_exchange(self, *factors: Any, symmetric: bool, memory: int) -> Message:
        """Of the densities LRᵀ. The factors are L, R, L, R, … or, if `symmetric`, only each L."""
        if self._jk is None:
            fits = 3 * self._basis.nbf() ** 4 <= memory
            jk = self._core.JK.build(self._basis, jk_type="PK" if fits else "DIRECT")
            jk.set_memory(max(memory // 8, 2**24))
            jk.set_print(0)
            jk.initialize()
            self._jk = jk
        jk = self._jk
        assert jk is not None
        jk.C_clear()
        for index, factor in enumerate(factors):
            (jk.C_left_add if symmetric or index % 2 == 0 else jk.C_right_add)(
                self._core.Matrix.from_array(factor)
            )
        jk.compute()
        return {}, [np.array([matrix.to_array() for matrix in matrices]) for matrices in (jk.J(), jk.K())]

    def auxiliary(self, *, name: str) -> Message:
        self._auxiliary = self._build(range(len(self._atoms)), [name] * len(self._atoms))
        return {"size": self._auxiliary.nbf()}, []

    def metric(self) -> Message:
        size, nothing = self._auxiliary.nbf(), self._core.BasisSet.zero_ao_basis_set()
        values = self._core.MintsHelper(self._basis).ao_eri(self._auxiliary, nothing, self._auxiliary, nothing)
        return {}, [values.to_array().reshape(size, size)]

    def three_index(self, *, atom: int) -> Message:
        """(P|μν) for μ on this atom, and ν on it and those before."""
        bases = [entry["basis"] for entry in self._atoms]
        own, earlier = self._build([atom], bases), self._build(range(atom + 1), bases)
        values = self._core.MintsHelper(self._basis).ao_eri(
            self._auxiliary, self._core.BasisSet.zero_ao_basis_set(), own, earlier
        )
        return {}, [values.to_array().reshape(-1, own.nbf(), earlier.nbf())]

    def close(self) -> None:
        if self._jk is not None:
            self._jk.finalize()
            self._jk = None

    def _build(self, chosen: Sequence[int], bases: list[str]) -> Any:
        atoms = [self._atoms[atom] for atom in chosen]
        # The labels let two atoms of one element have different shells.
        molecule = self._core.Molecule.from_arrays(
            geom=self._centres[list(chosen)],
            elem=[atom["symbol"] for atom in atoms],
            elbl=[f"{'' if atom['real'] else '@'}{atom['symbol']}_{place}" for place, atom in enumerate(atoms)],
            real=[atom["real"] for atom in atoms],
            units="Bohr",
            fix_com=True,
            fix_orientation=True,
            fix_symmetry="c1",
        )
        molecule.update_geometry()

        def assign(described: Any, role: str) -> dict[str, str]:
            texts = {f"own{atom}": bases[atom] for atom in chosen if "\n" in bases[atom]}
            for place, atom in enumerate(chosen):
                described.set_basis_by_number(
                    place, f"own{atom}" if f"own{atom}" in texts else bases[atom], role=role
                )
            return texts

        # Psi4 prints when it does not find a basis.
        with redirect_stdout(StringIO()):
            return self._core.BasisSet.build(
                molecule, "ORBITAL", assign, puream=int(not self._cartesian), quiet=True
            )


def answer(session: Session, name: str, fields: dict[str, Any], arrays: Sequence[Any]) -> Message:
    try:
        message: Message = getattr(session, name)(*arrays, **fields)
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}, []
    return message


def _serve() -> None:
    # On Linux, die with the parent even in the middle of a long call. Elsewhere the closed pipe ends it.
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    session = Session()
    session._core.set_output_file(os.devnull, False)
    send(replies, {}, [])
    while True:
        try:
            fields, arrays = receive(sys.stdin.buffer)
        except (ValueError, EOFError):
            return
        send(replies, *answer(session, fields.pop("call"), fields, arrays))


if __name__ == "__main__":
    _serve()

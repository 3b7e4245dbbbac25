"""PySCF's checkpoint files. PySCF's own loader evaluates text from the file, so only plain data are read."""

import json
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np

from flagcore import Array, FileContents, GaussianBasis, InputError, InputFile, Molecule, Shell, StoredOrbitals
from flagcore_pyscf.loading import load_pyscf

_LARGEST = 10**8


@dataclass(frozen=True)
class CheckpointReader:
    """The `chkfile` of a PySCF SCF or CASSCF run."""

    def recognises(self, file: InputFile) -> bool:
        return file.data.startswith(b"\x89HDF") and b"mo_coeff" in file.data

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        import h5py

        load_pyscf()
        try:
            with h5py.File(BytesIO(file.data)) as stored:
                return _contents(stored, file.name)
        except (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            raise InputError(f"{file.name} is not a whole PySCF checkpoint: {error}") from None


def _contents(stored: Any, name: str) -> FileContents:
    mol = json.loads(stored["mol"][()])
    if "a" in mol:
        raise ValueError("it is for a crystal")
    molecule, basis = _setting(mol)
    group = stored["mcscf" if "mcscf/mo_coeff" in stored else "scf"]
    coefficients, occupations = _spins(group, "mo_coeff", 2), _spins(group, "mo_occ", 1)
    job: dict[str, Any] = {"molecule": molecule, "driver": "energy", "model": {"basis": basis}}
    if "ncas" in group:
        electrons = round(occupations[0].sum()) - 2 * int(group["ncore"][()])
        job["model"]["method"], job["keywords"] = (
            "casscf",
            {"active_space": [electrons, int(group["ncas"][()])]},
        )
    shapes = [(c.shape, n.shape) for c, n in zip(coefficients, occupations, strict=True)]
    fits = all(shape == (len(basis.standard), *count) for shape, count in shapes)
    return FileContents(
        job=job,
        readings=[StoredOrbitals(name, tuple(molecule["symbols"]), basis, coefficients, occupations)] * fits,
        likely_fault="the file was reused for another molecule or basis",
    )


def _spins(group: Any, key: str, dimensions: int) -> tuple[Array, ...]:
    """One array, or a stack or a list of them for two spins."""
    entries = [group[key]] if key in group else list(group[f"{key}__from_list__"].values())
    if any(
        entry.size > _LARGEST or entry.dtype.kind not in "fi" or entry.external or entry.is_virtual
        for entry in entries
    ):
        raise ValueError(f"{key} is not an array of real numbers")
    arrays = [np.asarray(entry[()], dtype=float) for entry in entries]
    return tuple(arrays[0] if arrays[0].ndim > dimensions else arrays)[:2]


def _setting(mol: dict[str, Any]) -> tuple[dict[str, Any], GaussianBasis]:
    from pyscf import gto

    from flagcore_pyscf.gaussians import pyscf_basis

    numbers, shells = np.array(mol["_env"], dtype=float), []
    for atom, momentum, primitives, contractions, _, exponents, weights, _ in mol["_bas"]:
        if not (0 <= atom < len(mol["_atm"]) and 0 <= momentum <= 7):
            raise ValueError("a shell is impossible")
        alphas = numbers[exponents : exponents + primitives]
        for row in numbers[weights : weights + primitives * contractions].reshape(contractions, primitives):
            used = row != 0
            scaled = row[used] / gto.gto_norm(momentum, alphas[used])
            shells.append(Shell(atom, momentum, tuple(alphas[used].tolist()), tuple(scaled.tolist())))
    symbols = [gto.elements._std_symbol_without_ghost(str(label)) for label, _ in mol["_atom"]]
    centres = np.array([numbers[entry[1] : entry[1] + 3] for entry in mol["_atm"]])
    charges = [entry[0] for entry in mol["_atm"]]
    cores = [
        gto.charge(symbol) - charge if charge else 0 for symbol, charge in zip(symbols, charges, strict=True)
    ]
    molecule = {
        "symbols": symbols,
        "geometry": centres.ravel().tolist(),
        "real": [charge > 0 for charge in charges],
        "molecular_charge": mol.get("charge", 0),
        "molecular_multiplicity": abs(mol.get("spin") or 0) + 1,
        "fix_com": True,
        "fix_orientation": True,
    }
    return molecule, pyscf_basis(shells, centres, bool(mol.get("cart")), cores)

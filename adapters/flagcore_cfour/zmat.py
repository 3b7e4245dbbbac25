"""ZMAT, CFOUR's input file, as a job and from one."""

import re
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from flagcore import FileContents, GaussianBasis, InputError, InputFile, Molecule, Orbitals
from flagcore_cfour.genbas import beyond_files, entries
from flagcore_cfour.zmat_parser import KEYWORD_SECTION, occupation_counts, parse_zmat


@dataclass(frozen=True)
class ZmatReader:
    """A CFOUR input, in Cartesian or internal coordinates, with the GENBAS beside it."""

    def recognises(self, file: InputFile) -> bool:
        return bool(KEYWORD_SECTION.search(file.text)) or file.name.upper().endswith("ZMAT")

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        zmat = parse_zmat(file)
        settings, notes = zmat.settings, []
        molecule: dict[str, Any] = {
            "symbols": list(zmat.symbols),
            "geometry": zmat.centres.ravel().tolist(),
            "real": zmat.real,
            "fix_com": True,
            "fix_orientation": True,
        }
        for key, field in (("CHARGE", "molecular_charge"), ("MULT", "molecular_multiplicity")):
            if key in settings:
                if not re.fullmatch(r"[+-]?[0-9]{1,4}", settings[key].replace("−", "-")):
                    raise InputError(f"{file.name}: {key} must be a whole number, not {settings[key][:30]!r}")
                molecule[field] = int(settings[key].replace("−", "-"))
        if "MULT" not in settings and len(spins := occupation_counts(zmat, file.name)) == 2:
            molecule["molecular_multiplicity"] = sum(spins[0]) - sum(spins[1]) + 1
        if ignored := zmat.others + ["OCCUPATION"] * ("OCC" in settings):
            notes.append(f"the keywords of CFOUR were set aside: {', '.join(ignored)}")
        if settings.get("REF") in ("UHF", "1"):
            notes.append(
                "the file's reference is unrestricted; flagcore's orbitals are the same for both spins"
            )
        if isinstance(zmat.basis, str):
            notes.append(f"{zmat.gap}, so the basis is the adapter's {zmat.basis}")
        method = settings.get("CALC", "SCF").lower()
        model = {"method": "hf" if method in ("scf", "0") else method, "basis": zmat.basis}
        keywords = {"cartesian": True} if settings.get("SPHER") in ("OFF", "0") else {}
        return FileContents(
            job={"molecule": molecule, "driver": "energy", "model": model, "keywords": keywords},
            gaps={} if zmat.basis else {"basis": f"{zmat.gap}; put that right, or give --basis"},
            notes=tuple(notes),
        )


@dataclass(frozen=True)
class ZmatWriter:
    """A CFOUR input without symmetry, for the frame and the basis of `oldmos` and `genbas`."""

    suffix: ClassVar[str] = ".ZMAT"

    def lacks(self, basis: GaussianBasis) -> str | None:
        return beyond_files(basis)

    def text(self, molecule: Molecule, basis: GaussianBasis, orbitals: Orbitals) -> str:
        electrons, unpaired = round(orbitals.occupations.sum()), molecule.multiplicity - 1
        alpha, beta = (electrons + unpaired) // 2, (electrons - unpaired) // 2
        atoms = [
            " ".join(["GH" if atom in molecule.ghosts else symbol.upper(), *(f"{x:.12f}" for x in position)])
            for atom, (symbol, position) in enumerate(
                zip(molecule.symbols, np.asarray(molecule.geometry), strict=True)
            )
        ]
        keywords = [
            f"*CFOUR(CALC=SCF,REFERENCE={'ROHF' if unpaired else 'RHF'},SYMMETRY=OFF",
            f"CHARGE={molecule.charge},MULTIPLICITY={molecule.multiplicity}",
            f"OCCUPATION={alpha}/{beta}" if unpaired else f"OCCUPATION={alpha}",
            "COORDINATES=CARTESIAN,UNITS=BOHR",
            f"BASIS=SPECIAL,SPHERICAL={'OFF' if basis.cartesian else 'ON'})",
        ]
        labels = [label for label, _ in entries(molecule, basis)]
        return "\n".join(["written by flagcore", *atoms, "", *keywords, "", *labels, "", ""])

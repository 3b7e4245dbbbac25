"""flagcore as a calculator of the Atomic Simulation Environment. This needs the extra `ase`."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

from ase.calculators.calculator import CalculationFailed, Calculator, all_changes
from ase.units import Bohr, Hartree

from flagcore import CalculationError, InputError, Job, Molecule, Surface, SurfacePoint

__all__ = ["Flagcore"]

_HELD = 0.5
"""A state with less weight than this in the states of the average has left it."""


class Flagcore(Calculator):  # type: ignore[misc]
    """Energies and forces of a job, each geometry starting from the last. `keywords` are those of a `Job`.

    `charge` and `multiplicity` default to the sums of the atoms' initial charges and magnetic moments. `root`
    is counted at the first geometry and then followed by overlap; without `follow`, it is counted at each.
    `point` is the latest `SurfacePoint`, and `state` the number of the root there.
    """

    implemented_properties: ClassVar[list[str]] = ["energy", "free_energy", "forces"]
    discard_results_on_any_change = True
    results: dict[str, Any]

    def __init__(
        self,
        method: str,
        basis: Any,
        *,
        charge: int | None = None,
        multiplicity: int | None = None,
        follow: bool = True,
        **keywords: Any,
    ) -> None:
        self._surface: Surface | None = None
        self.point: SurfacePoint | None = None
        self.state: int | None = None
        super().__init__(
            method=method, basis=basis, charge=charge, multiplicity=multiplicity, follow=follow, **keywords
        )

    def reset(self) -> None:
        """Forget the geometries so far, and free the host."""
        super().reset()
        self._forget()

    def calculate(
        self,
        atoms: Any = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        if self.atoms.pbc.any():
            raise InputError("flagcore has no periodic systems; set atoms.pbc = False")
        if {"numbers", "initial_charges", "initial_magmoms"} & set(system_changes):
            self._forget()
        try:
            if system_changes or "energy" not in self.results:
                self.results = {}
                self.results = dict.fromkeys(("energy", "free_energy"), self._next_energy() * Hartree)
            if "forces" in properties and self.point:
                gradient = self.point.derivatives([self.state]).gradients[self.state]
                self.results["forces"] = -gradient * Hartree / Bohr
        except CalculationError as error:
            raise CalculationFailed(str(error)) from error

    def _next_energy(self) -> float:
        """Nothing is kept of a geometry that fails, so a shorter step can be tried."""
        self._surface = self._surface or Surface(self._job())
        point = self._surface.at(self.atoms.positions / Bohr, self.point, finish=False)
        if failure := point.result.failure:
            raise CalculationError(failure)
        state = point.result.options["root"]
        if self.state and self.parameters["follow"] and (overlaps := point.carried_overlaps) is not None:
            if (held := (overlaps[self.state - 1] ** 2).sum()) < _HELD:
                raise CalculationError(f"state {self.state} has left the average, which holds {held:.2f} of it")
            state = point.successor(self.state)
        result = point.finished(state)
        if result.failure:
            raise CalculationError(result.failure)
        if result.jump:
            warnings.warn(f"the energy may jump here: {result.jump}", stacklevel=2)
        point.result, self.point, self.state = result, point, state
        return result.return_energy

    def _job(self) -> Job:
        keywords, atoms = dict(self.parameters), self.atoms
        method, basis, charge, multiplicity, _ = map(
            keywords.pop, ("method", "basis", "charge", "multiplicity", "follow")
        )
        if charge is None:
            charge = round(atoms.get_initial_charges().sum(), 3)
        if multiplicity is None and atoms.get_initial_magnetic_moments().any():
            multiplicity = abs(round(atoms.get_initial_magnetic_moments().sum(), 3)) + 1
        return Job(
            Molecule(atoms.get_chemical_symbols(), atoms.positions / Bohr, charge, multiplicity),
            method,
            basis,
            keywords,
        )

    def _forget(self) -> None:
        if self._surface:
            self._surface.close()
        self._surface = self.point = self.state = None

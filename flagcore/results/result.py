"""What a run returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.job.basis import GaussianBasis, StoredOrbitals
from flagcore.job.molecule import Molecule
from flagcore.job.partition import Partition
from flagcore.optimise.driver import Stop
from flagcore.optimise.log import Iteration
from flagcore.protocols.model import Orbitals
from flagcore.protocols.sections import Section
from flagcore.protocols.states import Wavefunction
from flagcore.results.markup import notebook_html
from flagcore.results.stored_sections import stored_section

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Minimum:
    """One of the minima that a search found. `model` names the model that its energy belongs to."""

    energy: float
    hits: int
    model: str
    orbitals: Orbitals


@dataclass(frozen=True, kw_only=True)
class Result:
    """The last accepted point of the reported model. `stable` is None where it was not decided.

    `point` holds the orbitals as the solver left them, and `orbitals` their canonical form. The dipole
    moment is about the origin. All is in atomic units. A `kept_saddle` was not left, because that would have
    changed the active space or split degenerate states. `fault` is a cause of `failure` that lies outside the
    orbital optimisation. An inexact CI gives an `energy_error` and a `gradient_error`. It is held fixed in the
    test for a minimum, which is then of the `orbitals_only`, and can never make `stable` true.

    `energy` is what the orbitals minimise, and `return_energy` what the job asked for. `nuclear_gradient` is
    that of the latter. The fields from `states` on hold what the result keys of the same names do; `sections`
    has the objects that each property gave.
    """

    energy: float
    gradient_norm: float
    stop: Stop
    stable: bool | None
    lowest_curvature: float | None
    partition: Partition
    point: Array
    orbitals: Orbitals
    iterations: int
    history: tuple[Iteration, ...]
    evaluations: Mapping[str, int]
    guess_evaluations: Mapping[str, int]
    options: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    minima: tuple[Minimum, ...] = ()
    active_space_angles: tuple[float, ...] | None = None
    molecule: Molecule | None = None
    basis: GaussianBasis | None = None
    driver: str = "energy"
    symmetry: Mapping[str, Any] | None = None
    energy_parts: Mapping[str, float] = field(default_factory=dict)
    dipole_moment: Array | None = None
    nuclear_gradient: Array | None = None
    shown_orbitals: Mapping[str, Any] | None = None
    jump: str | None = None
    kept_saddle: bool = False
    fault: str | None = None
    energy_error: float = 0.0
    gradient_error: float = 0.0
    orbitals_only: bool = False
    wavefunction: Wavefunction | None = None
    states: tuple[Mapping[str, Any], ...] = ()
    couplings: tuple[Mapping[str, Any], ...] = ()
    correction: Mapping[str, Any] | None = None
    orbital_table: tuple[Mapping[str, Any], ...] = ()
    atomic_charges: Array | None = None
    spin_populations: Array | None = None
    spin_coupling: Mapping[str, Any] | None = None
    scan: Mapping[str, Any] | None = None
    optimization: Mapping[str, Any] | None = None
    index: int | None = None
    plugins: tuple[Mapping[str, Any], ...] = ()
    properties: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    sections: Mapping[str, tuple[Section, ...]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the fields that have no plain default."""
        vars(self).update({"properties": {}, "sections": {}, **state})

    def __repr__(self) -> str:
        shown: dict[str, Any] = {"energy": round(float(self.energy), 10)}
        if len(self.state_energies) > 1:
            shown["states"] = len(self.state_energies)
        if root := self.options.get("root"):
            shown["root"] = root
        if self.correction:
            shown["correction"] = self.correction["name"]
        if root or self.correction:
            shown["return_energy"] = round(float(self.return_energy), 10)
        if self.energy_error:
            shown["energy_error"] = float(f"{self.energy_error:.1e}")
        shown |= {"converged": self.converged, "stable": self.stable}
        if self.failure:
            shown["failure"] = self.failure
        return f"Result({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    def _repr_html_(self) -> str:
        return notebook_html(self.as_dict(), self.failure)

    @property
    def state_energies(self) -> list[float]:
        """Of the states in the average, by rising energy and without any correction."""
        return list(self.orbitals.properties.get("state_energies") or [self.energy])

    @property
    def oscillator_strengths(self) -> list[float] | None:
        """From state 1 to each later state, in the length gauge."""
        strengths = [state["oscillator_strength"] for state in self.states[1:]]
        return None if not self.states or None in strengths else strengths

    @property
    def return_energy(self) -> float:
        """The energy of `root`, or else of the average; with the correction, if there is one."""
        root, corrected = self.options.get("root"), self.correction
        if corrected:
            return float(
                corrected["state_energies"][corrected.get("root", root) - 1] if root else corrected["energy"]
            )
        return self.state_energies[root - 1] if root else self.energy

    def stored_orbitals(self) -> StoredOrbitals:
        """The orbitals with their basis, as the start of another job."""
        if not (self.molecule and self.basis):
            raise InputError("orbitals can only be carried over from an adapter with a Gaussian basis")
        orbitals = self.orbitals
        return StoredOrbitals(
            "the earlier result",
            self.molecule.symbols,
            self.basis,
            (orbitals.coefficients,),
            (orbitals.occupations,),
            active_space=tuple(size) if (size := self.options.get("active_space")) else None,
        )

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED

    @property
    def failure(self) -> str | None:
        """Why the run did not reach its goal, or None if it did."""
        options = self.options
        if self.stop is Stop.INTERRUPTED:
            stage = ", after the orbitals" if self.energy_parts else ""
            return f"interrupted at a gradient norm of {self.gradient_norm:.1e}{stage}"
        if self.fault:
            return self.fault
        if options["max_iterations"] == 0 and (
            self.converged or (self.driver == "energy" and not options.get("couplings"))
        ):
            return None
        if not self.converged:
            cause = (
                f"max_iterations = {options['max_iterations']} was reached"
                if self.stop is Stop.MAX_ITERATIONS
                else f"the solver '{options['solver']['name']}' made no more progress"
            )
            return (
                f"not converged: {cause} at a gradient norm of {self.gradient_norm:.1e} "
                f"(tolerance {options['gradient_tolerance']:.1e})"
            )
        # Any other goal that is missed gives a fault.
        if options["goal"] not in ("minimum", "lowest") or self.stable or self.kept_saddle:
            return None
        if self.stable is None:
            return None if self.orbitals_only else "converged, but the lowest Hessian eigenvalue did not settle"
        eigenvalue = f"lowest Hessian eigenvalue {self.lowest_curvature:.1e}"
        return f"converged on a saddle ({eigenvalue}) that could not be left"

    def as_dict(self) -> dict[str, Any]:
        """All but the full orbitals, as plain JSON values: a result's `extras["flagcore"]`."""
        minima = [{"energy": m.energy, "hits": m.hits, "model": m.model} for m in self.minima]
        return {
            "format_version": FORMAT_VERSION,
            "energy": self.energy,
            "converged": self.converged,
            "stop": self.stop.value,
            "gradient_norm": self.gradient_norm,
            "iterations": self.iterations,
            "evaluations": dict(self.evaluations),
            "guess_evaluations": dict(self.guess_evaluations),
            "stable": self.stable,
            "lowest_curvature": self.lowest_curvature,
            "index": self.index,
            "orbitals_only": self.orbitals_only,
            "energy_error": self.energy_error,
            "gradient_error": self.gradient_error,
            "ci": None,
            "partition": [self.partition.internal, self.partition.active, self.partition.external],
            "natural_occupations": None,
            "state_energies": None,
            "state_multiplicities": None,
            "spin_square": None,
            **self.orbitals.properties,
            "oscillator_strengths": self.oscillator_strengths,
            "states": _listed(self.states) or None,
            "couplings": _listed(self.couplings) or None,
            "correction": self.correction and dict(self.correction),
            "orbital_table": _listed(self.orbital_table) or None,
            "symbols": self.molecule and list(self.molecule.symbols),
            "atomic_charges": _listed(self.atomic_charges),
            "spin_populations": _listed(self.spin_populations),
            "symmetry": self.symmetry and dict(self.symmetry),
            "energy_parts": dict(self.energy_parts),
            "dipole_moment": _listed(self.dipole_moment),
            "active_space_angles": _listed(self.active_space_angles),
            "shown_orbitals": self.shown_orbitals and dict(self.shown_orbitals),
            "jump": self.jump,
            "spin_coupling": _listed(self.spin_coupling),
            "scan": _listed(self.scan),
            "optimization": _listed(self.optimization),
            "properties": dict(self.properties),
            "sections": {
                name: [stored_section(section, self.basis) for section in own]
                for name, own in self.sections.items()
            },
            "plugins": _listed(self.plugins),
            "minima": minima or None,
            "notes": list(self.notes),
            "history": [asdict(iteration) for iteration in self.history],
            "options": dict(self.options),
        }


def _listed(value: Any) -> Any:
    """With lists in place of arrays and tuples."""
    if isinstance(value, Mapping):
        return {key: _listed(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_listed(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `result` has the best orbitals so far, if there were any.

    In a scan, `results` are the points that were finished.
    """

    def __init__(self, result: Result | None) -> None:
        super().__init__()
        self.result = result
        self.results: list[Result] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result,), vars(self)

"""Corrections to the energies of CASSCF states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flagcore.base.errors import InputError, with_traceback_offer
from flagcore.host.solvated import continuum_of
from flagcore.job.job import Job
from flagcore.models.symmetry.main_axes import main_axes
from flagcore.properties.derivatives import needs_derivatives
from flagcore.protocols.host import Host
from flagcore.protocols.integrals import ActiveSpaceSolver
from flagcore.protocols.probing import supports
from flagcore.protocols.registry import registry
from flagcore.protocols.states import DEGENERATE, CorrectionContext, EnergyCorrection, StateModel, Wavefunction
from flagcore.results.levels import ranges
from flagcore.results.result import Result
from flagcore.results.spectrum import WAVENUMBER


@dataclass(frozen=True)
class PlannedCorrection:
    choice: dict[str, Any]
    plugin: EnergyCorrection
    context: CorrectionContext

    def add_to(self, result: Result, wavefunction: Wavefunction, solver: ActiveSpaceSolver) -> Result:
        """A correction that breaks down becomes the `fault` of a result that is otherwise whole.

        `solver` is the one that made the states. With symmetry, it is not the one that was planned with.
        """
        name, context = self.choice["name"], replace(self.context, solver=solver)
        try:
            energies = np.array(self.plugin.energies(context, wavefunction), dtype=float)
            if energies.shape != (len(wavefunction.energies),) or not np.isfinite(energies).all():
                raise ValueError("it did not give one finite energy for each state")
        except Exception as error:
            fault = (
                f"the correction '{name}' failed ({type(error).__name__}: {error}); the CASSCF result is whole"
            )
            return replace(result, fault=with_traceback_offer(fault, error))
        totals = energies + wavefunction.energies
        notes = [
            f"{name} splits the states {ranges([root + 1 for root in level])}, which are degenerate in CASSCF, "
            f"by {split * WAVENUMBER:.0f} cm⁻¹; their intensities and configurations may be those of mixtures"
            for level in wavefunction.levels
            if (split := np.ptp(energies[level])) > DEGENERATE
        ]
        mean = float(totals @ [state["weight"] for state in result.states])
        figures = {
            "name": name,
            "energy": mean,
            "corrections": energies.tolist(),
            "state_energies": totals.tolist(),
        }
        return replace(result, correction=figures, notes=(*result.notes, *notes))


def correction_memory(job: Job, memory: int) -> int:
    """Its share of `memory` bytes. The integrals of CASSCF are still held while it runs."""
    return memory // 2 if job.options.correction or _is_correction(job.method) else 0


def _is_correction(method: str) -> bool:
    return method in registry().names("correction") and method not in registry().names("method")


def planned_correction(job: Job, host: Host, model: Any, memory: int) -> PlannedCorrection | None:
    """The correction that the option or the method names, once it has accepted the job."""
    plugins, choice = registry(), job.options.correction
    if _is_correction(job.method):
        if choice and choice["name"] != job.method:
            raise InputError(f"the method '{job.method}' contradicts the correction '{choice['name']}'")
        choice = choice or job.method
    if not choice:
        return None
    choice = plugins.resolve("correction", choice)
    if needs_derivatives(job):
        raise InputError(
            f"the correction '{choice['name']}' has no gradient or couplings; those of 'casscf' are available"
        )
    if not supports(model, StateModel):
        raise InputError(f"the correction '{choice['name']}' needs the method 'casscf'")
    continuum = continuum_of(getattr(model, "integrals", None))
    axes = main_axes(job.molecule, job.options.point_charges)
    context = CorrectionContext(job, host, model.solver, memory, continuum, axes)
    planned = PlannedCorrection(choice, plugins.create("correction", choice), context)
    planned.plugin.check(planned.context)
    return planned

"""The correction that a job names, by its option or as its method."""

from dataclasses import dataclass
from typing import Any

from flagcore.base.errors import InputError
from flagcore.host.solvated import continuum_of
from flagcore.job.job import Job
from flagcore.models.symmetry.main_axes import main_axes
from flagcore.protocols.host import Host
from flagcore.protocols.registry import registry
from flagcore.protocols.states import CorrectionContext


@dataclass(frozen=True)
class PlannedCorrection:
    name: str
    plugin: Any
    context: CorrectionContext


def correction_choice(job: Job) -> dict[str, Any] | None:
    plugins, choice = registry(), job.options.correction
    if job.method in plugins.names("correction") and job.method not in plugins.names("method"):
        if choice and choice["name"] != job.method:
            raise InputError(f"the method '{job.method}' contradicts the correction '{choice['name']}'")
        choice = choice or job.method
    return plugins.resolve("correction", choice) if choice else None


def planned_correction(
    name: str, plugin: Any, job: Job, host: Host, model: Any, memory: int
) -> PlannedCorrection:
    """Once the plugin has accepted the job."""
    continuum = continuum_of(getattr(model, "integrals", None))
    axes = main_axes(job.molecule, job.options.point_charges)
    context = CorrectionContext(job, host, model.solver, memory, continuum, axes)
    if hasattr(plugin, "check"):
        plugin.check(context)
    return PlannedCorrection(name, plugin, context)

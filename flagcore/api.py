"""The ways in from Python: a typed job, a model of your own, or any input to QCSchema."""

from collections.abc import Sequence
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path
from typing import Any

from flagcore.base.errors import CalculationError, InputError
from flagcore.base.linalg import Array
from flagcore.base.resources import controlled_threads
from flagcore.calculate import calculate
from flagcore.io.atomic import check_writable
from flagcore.io.qcschema import Request, moved_request, overrides, read_request
from flagcore.io.qcschema_reader import qcschema_contents
from flagcore.io.reading import Source, as_source, molecule_input, read_source
from flagcore.job.input_file import text_or_file
from flagcore.job.job import Job
from flagcore.job.molecule import FileMolecule, Molecule
from flagcore.job.named_files import check_not_named
from flagcore.job.option_values import as_table, validated
from flagcore.job.options import Options, merged
from flagcore.optimise.goals import initial_state, reach
from flagcore.optimise.log import Observer
from flagcore.optimise.plan import goal_of, make_plan
from flagcore.paths.scans import scan
from flagcore.properties.assembling import reached
from flagcore.protocols.model import EnergyModel
from flagcore.protocols.registry import plugin
from flagcore.results.qcschema import failure_model, result_model
from flagcore.results.result import Result
from flagcore.results.units import unit_warnings
from flagcore.setup.hosts import set_up
from flagcore.setup.requirements import Parts, check_requirements
from flagcore.solve.calculation import Calculation, new_run
from flagcore.solve.checkpoint import with_stored_size


def run(
    job: Job,
    *,
    observers: Sequence[Observer] = (),
    executor: Executor | None = None,
    checkpoint: str | Path | None = None,
    restart: bool = False,
) -> Result:
    """Run a job. Bad input raises InputError; a run that ends returns, and `Result.failure` tells how.

    The starts of a search go to `executor`, by default this process. The file `checkpoint` follows the run,
    and with `restart` the run goes on from it.
    """
    with set_up(with_stored_size(job, checkpoint) if restart else job, observers) as setup:
        return calculate(
            Calculation.of(setup, observers, unit_warnings(job.molecule)), executor, checkpoint, restart
        )


def minimise(
    model: EnergyModel, start: Array, *, observers: Sequence[Observer] = (), **keywords: Any
) -> Result:
    """Optimise a model of your own from the orbitals `start`, with the keywords of a job."""
    options = validated(Options, merged(keywords))
    parts = Parts(plugins={f"the goal '{as_table(options.goal)['name']}'": goal_of(options)})
    check_requirements(options, "energy", parts)
    plan, shared = make_plan(model, options), new_run(options, observers)
    check_requirements(options, "energy", parts.with_model(None, model, options).of_plan(plan))
    for name, role in options.roles().items():
        if role.part in ("hamiltonian", "start") and options.is_set(name):
            shared.log.note(f"'{name}' belongs to a job, and has no effect on a model of your own")
    with controlled_threads(options.threads):
        return reached(plan, reach(plan, initial_state(plan, start, shared), shared), shared)


def compute(
    job: Any,
    *,
    method: str | None = None,
    basis: str | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    driver: str | None = None,
    observers: Sequence[Observer] = (),
    **keywords: Any,
) -> Any:
    """Run the path of any input file, XYZ text, a `Molecule`, or a QCSchema input or result as a dict or model.

    Returns an AtomicResult of the input's version, or a FailedOperation if the goal was not reached; for a
    scan, a list of those. The other arguments and `keywords` beat the input's own. Bad input raises InputError.
    """
    source = _source(job)
    request = read_request(
        source,
        keywords=[keywords],
        model=overrides(method=method, basis=basis),
        molecule=overrides(molecular_charge=charge, molecular_multiplicity=multiplicity),
        fields=overrides(driver=driver),
    )
    try:
        if source.frames:
            return _scan_models(request, source.frames, observers)
        return result_model(request, run(request.job, observers=observers))
    except CalculationError as error:
        return failure_model(source.document, "convergence_error", str(error))


def _source(job: Any) -> Source:
    if isinstance(job, str | PathLike):
        return read_source(text_or_file(job))
    if isinstance(job, Molecule):
        return Source(molecule_input(job), reader=job.reader if isinstance(job, FileMolecule) else "qcschema")
    if isinstance(job, Job):
        raise InputError("a Job goes to flagcore.run; compute takes a Molecule with a method and a basis")
    return as_source(qcschema_contents(job, "the input"), "the input")


def _scan_models(
    request: Request, frames: Sequence[Sequence[float]], observers: Sequence[Observer]
) -> list[Any]:
    """A breakdown ends the list, and costs no earlier point."""
    try:
        results, failure = scan(request.job, frames, observers=observers), []
    except CalculationError as error:
        if not (results := vars(error)["results"]):
            raise
        where = moved_request(request, frames[len(results)]).model
        failure = [failure_model(where, "convergence_error", str(error))]
    pairs = zip(frames, results, strict=False)
    return [*(result_model(moved_request(request, frame), result) for frame, result in pairs), *failure]


def optimize(
    job: Job,
    *,
    crossing: Sequence[int | str] | None = None,
    max_steps: int = 100,
    convergence: str = "normal",
    displace: bool = True,
    trajectory: str | Path | None = None,
    observers: Sequence[Observer] = (),
    executor: Executor | None = None,
    checkpoint: str | Path | None = None,
    restart: bool = False,
) -> Result:
    """Move the nuclei to a minimum of the job's energy, or to the lowest point of the `crossing` of two states.

    States are counted from 1 or named at the job's geometry, as `root` is, and then followed by their overlap.
    `convergence` is "loose", "normal" or "tight". The lowest curvature is tested at the end, and with
    `displace`, a saddle is left. The XYZ file `trajectory` gains a
    frame at each step. The other arguments are those of `run`. This needs geomeTRIC, of the extra `engine`.

    The result is that at the last geometry, `Result.molecule`. `Result.optimization` has the steps, and
    `Result.failure` says if they did not converge. Ctrl-C raises `Interrupted` with such a result.
    """
    if trajectory is not None:
        check_not_named(Path(trajectory), job)
        check_writable(Path(trajectory))
    result: Result = plugin("command", "optimize").optimize(
        job,
        crossing=crossing,
        max_steps=max_steps,
        convergence=convergence,
        displace=displace,
        trajectory=trajectory,
        observers=observers,
        executor=executor,
        checkpoint=checkpoint,
        restart=restart,
    )
    return result

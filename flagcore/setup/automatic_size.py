"""`active_space = "auto"`: from a job without a size to the same job with one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from flagcore.base.errors import InputError
from flagcore.base.resources import controlled_threads
from flagcore.guesses.baseline import set_baseline
from flagcore.guesses.selection import SELECTING_GUESSES, Selection, select
from flagcore.job.job import Job
from flagcore.job.option_values import is_auto
from flagcore.job.states import csf_count, spin_electrons
from flagcore.models.method_names import method_options
from flagcore.models.symmetry.groups import job_group
from flagcore.optimise.log import Log, Observer
from flagcore.protocols.abilities import ChosenSizeMethod
from flagcore.protocols.host import GaussianHost
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import GuessContext
from flagcore.protocols.registry import registry
from flagcore.setup.progress import guess_progress

_MOST_CSFS = csf_count(14, (7, 7))
"""Those of a singlet CAS(14,14). A larger CI takes so long that the user should ask for it."""
CI_SHARE = 1 / 8
"""Of the memory. A CI that needs no more runs beside the integrals that chose its size."""


def needs_size(job: Job) -> bool:
    """Whether the size is to be chosen: on request, or for CASSCF with AVAS labels and no size."""
    plugins, guess = registry(), job.options.guess
    labelled = guess["name"] == "avas" and guess.get("labels") and job.options.active_space is None
    asked = is_auto(job.keywords.get("active_space"))
    if not (asked or labelled):
        return False
    if plugins.offering("method", job.method):
        method = plugins.create("method", {"name": job.method, **method_options(job)})
        casscf = supports(method, ChosenSizeMethod) and method.takes_chosen_size
    else:
        casscf = job.method in plugins.names("correction")
    if asked and not casscf:
        raise InputError(f"active_space 'auto' needs the method 'casscf', not '{job.method[:80]}'")
    return casscf


def trial_job(job: Job, memory: float) -> Job:
    """The job on a single determinant. Setting it up refuses what no size could mend, before any integral."""
    options, unpaired = job.options, job.molecule.multiplicity - 1
    if options.active_orbitals:
        raise InputError("active_orbitals needs the size in active_space = [electrons, orbitals], not 'auto'")
    if options.guess["name"] not in SELECTING_GUESSES:
        raise InputError(
            f"active_space 'auto' needs the guess {', '.join(SELECTING_GUESSES[:-1])} or a file; "
            f"with '{options.guess['name']}', give the size"
        )
    keywords = {key: value for key, value in job.keywords.items() if options.roles()[key].part != "states"}
    keywords |= {"active_space": [unpaired or 2, unpaired or 1], "max_memory": (1 - CI_SHARE) * memory / 1e6}
    return replace(job, keywords=keywords)


def chosen_size(job: Job, trial: GuessContext, observers: Sequence[Observer]) -> Selection:
    """The selection for `job`, on the integrals of its trial job. A space that is too large is refused."""
    basis = trial.host.gaussian_basis() if supports(trial.host, GaussianHost) else None
    for irrep in filter(None, (job.options.irrep, *(group.irrep for group in job.options.groups))):
        job_group(job, basis).irrep(irrep)  # a wrong name is refused before any integral
    with controlled_threads(job.options.threads):
        selection = select(replace(trial, job=job, progress=guess_progress(Log(observers).announce)))
    with explained(selection):
        exact = registry().is_default("active_space_solver", job.options)
        if exact and (csfs := _csfs(job, selection)) > _MOST_CSFS:
            raise InputError(
                f"{csfs:.1e} CSFs are too many for an automatic choice, whose limit is those of CAS(14,14); "
                'name fewer orbitals with AVAS labels, give the size, or set active_space_solver = "dmrg"'
            )
    set_baseline(trial, selection.baseline)
    return selection


@contextmanager
def explained(selection: Selection) -> Iterator[None]:
    """Inside, a refusal also says where the size came from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}. {_account(selection)}") from None


def selection_note(job: Job, selection: Selection) -> str:
    text = _account(selection)
    one_particle = 1 in (selection.electrons, 2 * selection.orbitals - selection.electrons)
    if len(job.options.weights) == 1 and (one_particle or _csfs(job, selection) == 1):
        return f"{text}. That is a single configuration, with the energy of ROHF"
    if len(job.options.weights) > 1 and selection.of_ground_state:
        return f"{text}. These describe the ground state; name what excited states need with AVAS labels"
    return text


def _account(selection: Selection) -> str:
    return f"active_space = [{selection.electrons}, {selection.orbitals}] was chosen: {selection.reason}"


def _csfs(job: Job, selection: Selection) -> int:
    """Of the spin that has most. One that does not fit is refused with the other checks on `states`."""
    spins = (spin_electrons(selection.electrons, spin) for spin in set(job.multiplicities))
    return max((csf_count(selection.orbitals, pair) for pair in spins if pair[1] >= 0), default=0)

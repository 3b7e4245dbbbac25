"""From `model.method` to a method, or to the reason why there is none of that name."""

import re
from difflib import get_close_matches
from typing import Any

from pydantic_core import to_jsonable_python

from flagcore.base.entry_points import load_failures
from flagcore.base.errors import InputError
from flagcore.job.job import Job
from flagcore.job.option_values import lower_keys
from flagcore.models.methods import Casscf, KohnSham
from flagcore.protocols.host import FunctionalHost, Host
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import Method
from flagcore.protocols.registry import registry

_RESTRICTED = "flagcore's orbitals are the same for both spins"
_ORBITALS_ONLY = "flagcore optimises orbitals; --molden hands them to a code that has it"
_PREFIX = r"((ro?|u|df|ri|cd|d?l?pno|fno|oo|scs?|sos|pc|f?ic|qd|ss|x?ms|xdw|eom|ip|ea|sf)-?){0,3}"
_OTHER_METHODS = {
    r"c?uhf|ghf|uscf": f"{_RESTRICTED}, so it has no unrestricted Hartree-Fock. "
    "'rohf' is the restricted one, whose energy differs for open shells",
    r"uks|gks|udft": f"{_RESTRICTED}, so it has no unrestricted Kohn-Sham. "
    "A functional's name, such as 'b3lyp', runs as RKS or ROKS",
    r"(r|ro)?(ks|dft)": "give the functional's name, such as 'b3lyp'; it runs as RKS or ROKS",
    r"scf": "write 'hf' for RHF or ROHF, or the name of a functional",
    r"dhf|dks|dkh.*|x2c.*|zora.*": 'the one relativistic Hamiltonian here is the option relativity = "x2c"',
    r"cas-?ci.*": "for a CI in fixed orbitals, use 'casscf' with guess = \"rhf\" and max_iterations = 0",
    r"fci|full-?ci": "for a full CI, use 'casscf' with all electrons and orbitals in active_space",
    r"(sa\d*-?)?(cas|casscf|mcscf) ?[(\[].*|cas|mcscf": (
        "write 'casscf(6,6)', or 'casscf' with active_space = [electrons, orbitals]"
    ),
    r"sa\d*-?(cas|casscf|mcscf)": "write 'casscf', and the number of roots in states",
    r"u-?(casscf|mcscf)": f"{_RESTRICTED}, so it has no unrestricted CASSCF",
    r"[rg]as-?(scf|ci).*|ormas.*|gvb.*|tcscf|dmrg.*": "flagcore has only complete active spaces, in 'casscf'",
    rf"{_PREFIX}(o?mp[2-6n].*|mbpt.*|[cr]aspt[23].*|nevpt[23].*|mrmp2?|x?mcqdpt2?|mrpt2?)": (
        f"the only perturbation theory here is the strongly contracted 'nevpt2'. {_ORBITALS_ONLY}"
    ),
    rf"{_PREFIX}((mr|b|l|o)?cc(sd|d|[23]).*|mrcc|qcisd.*|cepa.*)": (
        f"there is no coupled cluster here. {_ORBITALS_ONLY}"
    ),
    rf"{_PREFIX}(ci(sd|d).*|mr-?ci.*|ci)": f"there is no CI beyond the active space here. {_ORBITALS_ONLY}",
    r"td-?(hf|dft|a)?|td-.*|cis(\(d\))?|rpa|adc.*": "there is no response theory here; "
    "excited states come from 'casscf' with states",
    r"mc-?pdft|f?t(pbe|blyp)": f"there is no pair-density functional theory here. {_ORBITALS_ONLY}",
    r"am1|pm[367].*|mndo|z?indo|dftb.*|(gfn.*)?xtb|gfn.*": "flagcore has no semi-empirical methods",
}


def method_options(job: Job) -> dict[str, Any]:
    """The options of the job's method, checked and with their defaults."""
    plugins, given = registry(), lower_keys(job.options.method_options or {})
    if "name" in given:
        raise InputError("method_options takes no 'name'; that is the job's method")
    if not plugins.offering("method", job.method):
        if given:
            raise InputError(f"method_options is given, but '{job.method[:80]}' is no method with options")
        return {}
    resolved = plugins.resolve("method", {"name": job.method, **given})
    return {key: value for key, value in resolved.items() if key != "name"}


def changed_method_options(job: Job) -> dict[str, Any]:
    """Those that differ from their defaults, as plain JSON values."""
    if not (options := method_options(job)):
        return {}
    fields = registry().find("method", job.method).options.model_fields
    own, defaults = (
        to_jsonable_python(table, fallback=repr)
        for table in (options, {key: field.default for key, field in fields.items() if not field.is_required()})
    )
    return {key: value for key, value in own.items() if key not in defaults or value != defaults[key]}


def named_method(job: Job, host: Host) -> Method:
    """A name that no plugin offers may be a functional's."""
    plugins, name = registry(), job.method
    known = plugins.names("method")
    if plugins.offering("method", name):
        method: Method = plugins.create("method", {"name": name, **method_options(job)})
        return method
    if name in (corrections := plugins.names("correction")):
        return Casscf()
    if supports(host, FunctionalHost) and (functional := host.functional(name, job.options.grid)):
        return KohnSham(functional)
    reason = _other_method(name) or _with_spin_prefix(job, host) or _unheard_of(name, known + corrections, host)
    failures = load_failures(plugins.broken)
    raise InputError(f"unknown method '{name[:80]}'{reason}{failures}")


def _other_method(name: str) -> str | None:
    reasons = (reason for pattern, reason in _OTHER_METHODS.items() if re.fullmatch(pattern, name[:80]))
    return next((f": {reason}" for reason in reasons), None)


def _with_spin_prefix(job: Job, host: Host) -> str | None:
    """Gaussian's UB3LYP, RB3LYP and ROB3LYP."""
    for prefix in ("u", "ro", "r"):
        if not (job.method.startswith(prefix) and supports(host, FunctionalHost)):
            continue
        rest = job.method.removeprefix(prefix).removeprefix("-")
        try:
            if not host.functional(rest, job.options.grid):
                continue
        except InputError as error:
            return f", and {error}"
        if prefix == "u":
            return f": {_RESTRICTED}, so it has no unrestricted Kohn-Sham. '{rest}' runs as RKS or ROKS"
        return f": if '{prefix}' stands for restricted, write '{rest}', which runs as RKS or ROKS"
    return None


def _unheard_of(name: str, known: list[str], host: Host) -> str:
    # Among names this short, one other letter is another method rather than a slip.
    if nearest := get_close_matches(name, [each for each in known if len(each) > 4], n=1, cutoff=0.75):
        return f"; did you mean '{nearest[0]}'?"
    listed = f"; known: {', '.join(known)}"
    if supports(host, FunctionalHost):
        return f"{listed}, and the adapter's density functionals"
    return f"{listed}. A density functional needs an adapter that has them (FunctionalHost)"

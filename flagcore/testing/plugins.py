"""Checking a plugin of any kind, in jobs that use it."""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flagcore.base.errors import InputError, suggest
from flagcore.base.resources import available_memory, controlled_threads
from flagcore.host.gaussians import cross_overlap
from flagcore.io.reading import read_orbitals
from flagcore.job.input_file import InputFile
from flagcore.job.job import Job
from flagcore.job.molecule import Molecule
from flagcore.job.option_values import as_table
from flagcore.models.canonical import describe
from flagcore.optimise.perturbation import perturbed
from flagcore.protocols.files import ResultWriter
from flagcore.protocols.hooks import KINDS
from flagcore.protocols.probing import supports
from flagcore.protocols.registry import registry
from flagcore.protocols.states import EnergyCorrection, ShellSolver, StateModel
from flagcore.setup.hosts import set_up
from flagcore.setup.prepared import IntegralSetup, Setup
from flagcore.testing import parts
from flagcore.testing.ci_solvers import ci_findings, job_findings
from flagcore.testing.energies import integral_findings, model_findings
from flagcore.testing.verdict import Finding, Verdict, agree, gathered, within
from flagcore.testing.whole_runs import WHOLE_RUNS, in_whole_runs, result_writer_findings, shell_solver_findings

_ATOMS = ["N", "H", "H"], [0.02, -0.03, 0.25, 0.31, 1.50, -0.90, -0.22, -1.55, -0.85]
_PARTS = {
    "manifold": parts.manifold_findings,
    "retraction": parts.retraction_findings,
    "transport": parts.transport_findings,
    "preconditioner": parts.preconditioner_findings,
    "line_search": parts.line_search_findings,
    "solver": parts.solver_findings,
}


def check_plugin(kind: str, plugin: Any, job: Job | None = None, seed: int = 0) -> Verdict:
    """Check a plugin, given by name, by table or as an object, against the protocol of its `kind`.

    It is tried in `job`, or else in small RHF, ROHF and CASSCF jobs, except those that it refuses. A CI solver
    is tried on model Hamiltonians, and then in `job`.
    """
    if kind not in KINDS:
        raise InputError(f"unknown kind of plugin '{kind}'{suggest(kind, KINDS)}")
    instance, random = registry().create(kind, plugin), np.random.default_rng(seed)
    with controlled_threads(None if job else 1):
        if kind == "active_space_solver":
            return gathered(_ci_findings(plugin, instance, job, random))
        if kind in WHOLE_RUNS or supports(instance, ResultWriter):
            average = not supports(instance, EnergyCorrection)  # such a one may be written for one state
            findings = WHOLE_RUNS.get(kind, result_writer_findings)
            return gathered(in_whole_runs(findings, plugin, [job] if job else _small_jobs(average=average)))
        if kind == "command":
            return gathered(_command_findings(instance))
        if kind == "reader":
            return gathered(_reader_findings(instance))
        return gathered(_in_jobs(kind, plugin, [job] if job else _small_jobs(kind in _PARTS), random))


def _small_jobs(low_spin: bool = False, average: bool = False) -> list[Job]:
    """A low-spin function has more than three blocks of orbitals."""
    spins = [{"multiplicity": 2, "roots": 3}, {"multiplicity": 4}]
    coupled = [Job(Molecule(*_ATOMS), "rohf", "sto-3g", {"spin_coupling": "++-"})] if low_spin else []
    return [
        *coupled,
        Job(Molecule(*_ATOMS, charge=-1), "rhf", "6-31g"),
        Job(Molecule(*_ATOMS), "rohf", "6-31g*"),
        Job(Molecule(*_ATOMS), "casscf", "6-31g", {"active_space": (3, 3)}),
        *[Job(Molecule(*_ATOMS), "casscf(3,3)", "6-31g", {"states": spins})] * average,
    ]


def _in_jobs(kind: str, plugin: Any, jobs: list[Job], random: np.random.Generator) -> Iterator[Finding]:
    refusals = []
    for job in jobs:
        try:
            if kind == "method":
                table = dict(as_table(plugin))
                name, options = table.pop("name"), {"method_options": table} if table else {}
                setup = set_up(replace(job, method=name, keywords={**job.keywords, **options}))
            else:
                setup = set_up(
                    job if kind == "writer" else replace(job, keywords={**job.keywords, kind: plugin})
                )
        except InputError as error:
            refusals.append(str(error))
            continue
        with setup:
            if kind in _PARTS and not setup.plan.reported.partition.dimension:
                refusals.append("the job has no rotation of its orbitals to try")
                continue
            name = f"{'low-spin ' if job.options.spin_coupling else ''}{job.method.upper()}"
            yield from within(name, _findings(kind, plugin, setup, random))
    if len(refusals) == len(jobs):
        yield Finding("it takes one of the jobs", False, refusals[0])


def _ci_findings(plugin: Any, solver: Any, job: Job | None, random: np.random.Generator) -> Iterator[Finding]:
    if supports(solver, ShellSolver):  # it is no full CI, so only a run can vouch for it
        yield from in_whole_runs(shell_solver_findings, plugin, [job] if job else _small_jobs()[-1:])
        return
    yield from ci_findings(solver, random, required=job is None)
    if job is None:
        return
    try:
        setup = set_up(replace(job, keywords={**job.keywords, "active_space_solver": plugin}))
    except InputError as error:
        yield Finding("it takes the job", False, str(error))
        return
    with setup:
        problem = setup.plan.reported
        if supports(problem.model, StateModel):
            # Off the guess, which lifts most degeneracies.
            here = problem.evaluate(perturbed(problem, setup.start(), random))
            yield from within("the job", job_findings(problem.model, here, random))
        else:
            yield Finding("the job adds nothing", True, f"the method '{job.method}' has no CI")


def _findings(kind: str, plugin: Any, setup: Setup, random: np.random.Generator) -> Iterator[Finding]:
    problem = setup.plan.reported
    if kind == "guess":
        assert isinstance(setup, IntegralSetup)
        orbitals = registry().create(kind, plugin).orbitals(setup.context)
        overlap = orbitals.T @ setup.context.integrals.overlap @ orbitals
        yield agree("it gives a full orthonormal set", overlap, np.eye(problem.partition.size), 1e-6)
    elif kind == "writer":
        yield from _writer_findings(registry().create(kind, plugin), setup)
    elif kind in _PARTS:
        # The point is prepared by built-in parts, whatever the plugin does.
        with set_up(replace(setup.job, keywords={**setup.job.keywords, kind: "auto"})) as plain:
            point = perturbed(plain.plan.reported, plain.start(), random)
        yield from _PARTS[kind](setup.plan, point, random)
    else:
        if kind != "method" and isinstance(setup, IntegralSetup):
            yield from _host_findings(setup, random)
        yield from model_findings(problem.model, setup.start(), random)


def _host_findings(setup: IntegralSetup, random: np.random.Generator) -> Iterator[Finding]:
    choice = (
        registry().create("integrals", setup.job.options.integrals).select(setup.host, available_memory() // 2)
    )
    yield from integral_findings(choice.reported, random)
    if setup.basis:
        yield agree(
            "the Gaussian basis has the host's overlap",
            cross_overlap(setup.gaussians, setup.basis, setup.basis),
            choice.reported.overlap,
        )
    if choice.stand_in:
        factors = [(setup.start()[:, : setup.plan.reported.partition.occupied],) * 2]
        yield agree(
            "the surrogate integrals are close",
            choice.stand_in.coulomb_exchange(factors),
            choice.reported.coulomb_exchange(factors),
            0.01,
        )


def _writer_findings(writer: Any, setup: Setup) -> Iterator[Finding]:
    basis, molecule, problem = setup.basis, setup.job.molecule, setup.plan.reported
    if basis is None or writer.lacks(basis):
        return
    orbitals = describe(problem.model, problem.evaluate(setup.start()))
    text = writer.text(molecule, basis, orbitals)
    yield Finding("it writes text", isinstance(text, str) and bool(text), f"{len(text)} characters")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"check{writer.suffix}")
        path.write_text(text, encoding="utf-8")
        file, plugins = InputFile.open(path), registry()
        readers = [plugins.create("reader", name) for name in plugins.names("reader") if name != "xyz"]
        reader = next((reader for reader in readers if reader.recognises(file)), None)
        if reader and reader.read(file, (molecule, basis)).readings is not None:
            stored = read_orbitals(path, (molecule, basis))
            overlap = (
                orbitals.coefficients.T
                @ cross_overlap(setup.gaussians, basis, stored.basis)
                @ stored.coefficients[0]
            )
            yield agree("the orbitals read back", abs(overlap), np.eye(len(overlap)), 1e-6)


def _command_findings(command: Any) -> Iterator[Finding]:
    """Only its author knows arguments to run it with."""
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    yield Finding("it has a help text", bool(parser.format_help()), "")
    taken = {"plugin", "module", "command", "traceback"} & {action.dest for action in parser._actions}
    yield Finding("its arguments leave flagcore's alone", not taken, ", ".join(sorted(taken)))


def _reader_findings(reader: Any) -> Iterator[Finding]:
    samples = {
        "an empty file": b"",
        "prose": b"no molecule here\n",
        "binary data": bytes(range(256)),
        "open brackets": b"{[(" * 9,
    }
    for name, data in samples.items():
        file = InputFile("sample", data)
        outcome = _refuses(lambda file=file: reader.recognises(file) and reader.read(file, None))  # type: ignore[misc]
        yield Finding(f"it refuses {name}", outcome, "" if outcome else "it read something")


def _refuses(read: Callable[[], Any]) -> bool:
    try:
        return not read()
    except InputError:
        return True

"""A job's symmetry, put on its plan and its start; and what the result says about it."""

from dataclasses import replace
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.geometry.manifolds import Flag
from flagcore.job.basis import GaussianBasis
from flagcore.models.symmetry.adapted_basis import Symmetric, SymmetryAdaptedBasis
from flagcore.models.symmetry.groups import job_group
from flagcore.models.symmetry.occupations import AllowedOccupations
from flagcore.optimise.curvature import CLEARLY_NEGATIVE, lowest_mode
from flagcore.optimise.plan import Plan
from flagcore.protocols.abilities import SymmetryAdaptable
from flagcore.protocols.model import Evaluation, Orbitals
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem
from flagcore.protocols.recipes import GuessContext

_STATIONARY = 1e-3


def allowed_occupations(context: GuessContext, basis: GaussianBasis | None) -> AllowedOccupations:
    options, partition = context.job.options, context.partition
    if basis is None:
        raise InputError("symmetry needs an adapter with a Gaussian basis (GaussianHost)")
    if options.manifold["name"] not in ("auto", "flag", "grassmann"):
        raise InputError(f"symmetry needs the manifold 'flag', not '{options.manifold['name']}'")
    group = job_group(context.job, basis)
    state = None if options.irrep is None else group.irrep(options.irrep)
    sectors = SymmetryAdaptedBasis(group, state, basis, context)
    alpha, beta = (count - partition.internal for count in context.host.electrons)
    states = tuple(
        (
            group.irrep(each.irrep) if each.irrep else state,
            each.multiplicity - 1 if each.multiplicity else alpha - beta,
        )
        for each in options.groups
    )
    fixed = {group.irrep(name): counts for name, counts in (options.occupations or {}).items()}
    return AllowedOccupations(sectors, partition, alpha + beta, states or ((state, alpha - beta),), fixed)


def with_sectors(plan: Plan, sectors: SymmetryAdaptedBasis | None) -> Plan:
    def changed(problem: Problem) -> Problem:
        model = problem.model
        if not supports(model, SymmetryAdaptable):
            raise InputError("symmetry needs one of the built-in methods")
        return replace(
            problem, model=model.with_sectors(sectors), manifold=Symmetric(sectors) if sectors else Flag()
        )

    return replace(plan, reported=changed(plan.reported), surrogate=plan.surrogate and changed(plan.surrogate))


def symmetry_report(occupations: AllowedOccupations, orbitals: Orbitals) -> dict[str, Any]:
    group, pattern = occupations.sectors.group, occupations.pattern(orbitals.coefficients)
    state = np.bitwise_xor.reduce(
        [irrep * (active % 2) for irrep, (_, active) in zip(group.irreps, pattern, strict=True)]
    )
    one_state = orbitals.two_rdm is None or occupations.partition.shells
    states = orbitals.properties.get("state_irreps", [group.irreps[int(state)]] if one_state else [None])
    return {
        "group": group.name,
        "axes": (group.axes.round(12) + 0).tolist(),
        "irrep": states[0] if len(set(states)) == 1 else None,
        "occupations": {
            name: list(counts) for name, counts in zip(group.irreps.values(), pattern, strict=True)
        },
    }


def symmetry_notes(plan: Plan, sectors: SymmetryAdaptedBasis, end: Evaluation, tested: bool) -> list[str]:
    notes = []
    if sectors.group.misfit > 1e-5:
        sites = "the atoms and charges" if plan.options.point_charges else "the atoms"
        notes.append(
            f"{sites} have {sectors.group.name} symmetry only to {sectors.group.misfit:.0e} bohr, "
            "so imposing it raises the energy a little"
        )
    # Without symmetry, unequal weights would go to the roots by energy and not by irrep.
    unequal = plan.options.groups and len(set(plan.options.weights)) > 1
    if not tested or unequal or not sectors.group.generators:
        return notes
    free = with_sectors(plan, None).loosened()
    kept = plan.cheapest.evaluate(end.point, end)
    unbound = free.cheapest.evaluate(end.point, kept)
    if unbound.energy < kept.energy - 1e-6 - kept.energy_error - unbound.energy_error:
        return [*notes, "a state of another irrep lies lower at these orbitals"]
    # The free model may average other roots of the same energy, and its curvature there means nothing.
    if unbound.gradient.size and unbound.gradient_norm < kept.gradient_norm + _STATIONARY:
        curvature = lowest_mode(free, unbound, np.random.default_rng(plan.options.seed)).curvature
        if curvature < 3 * CLEARLY_NEGATIVE:
            notes.append(
                "a symmetry-broken solution lies lower: "
                f"without symmetry the lowest Hessian eigenvalue is {curvature:.1e}"
            )
    return notes

"""A job that is ready to run: its host, models, plugins and start."""

from collections import Counter
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from flagcore.base.linalg import Array, orthonormalised
from flagcore.guesses.auto import with_active
from flagcore.guesses.spin_coupled import coupled_start
from flagcore.host.fallback import FallbackHost, fallback_host
from flagcore.host.opening import close_host
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.job.notes import job_notes
from flagcore.job.states import as_couplings
from flagcore.models.symmetry.occupations import AllowedOccupations
from flagcore.optimise.plan import Plan
from flagcore.protocols.abilities import (
    CheckedGuess,
    NotingHost,
)
from flagcore.protocols.host import DerivativeHost, GaussianAdapter, GaussianHost
from flagcore.protocols.probing import implements, supports
from flagcore.protocols.properties import Property
from flagcore.protocols.recipes import GuessContext, IntegralSet
from flagcore.protocols.registry import registry
from flagcore.setup.contraction import contraction_notes
from flagcore.setup.corrections import PlannedCorrection
from flagcore.setup.derivative_sources import (
    Contraction,
    HostGradient,
    derivative_source,
    needs_derivatives,
)
from flagcore.setup.requirements import Parts, check_requirements


@dataclass(frozen=True)
class Setup:
    """A job that is ready to run, here on a host with a model of its own. Leaving `with` closes the host.

    If the size of the active space was chosen, `job` has it, and `selection` says why.
    """

    job: Job
    host: Any
    plan: Plan
    parts: Parts
    derivatives: HostGradient | Contraction | None = field(default=None, kw_only=True)
    selection: str | None = field(default=None, kw_only=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        close_host(self.host)

    def check(self, label: str, plugin: object) -> None:
        """Refuse a further plugin, such as a writer, whose requirements the job does not meet."""
        check_requirements(self.job.options, self.job.driver, replace(self.parts, plugins={label: plugin}))

    def asking(self, driver: str, **outputs: Any) -> Self:
        """This set-up for another driver, `root` or `couplings`; or the refusal that such a job would get."""
        if driver == self.job.driver and not outputs:
            return self
        # Plain numbers in `couplings` are refused over several spins only because those are unknown before the
        # CI.
        pairs = {"couplings": as_couplings(outputs["couplings"])} if "couplings" in outputs else {}
        job = copy(self.job)
        vars(job).update(driver=driver, options=job.options.model_copy(update=outputs | pairs))
        options = job.options.model_copy(update={"correction": self.plan.choices.get("correction")})
        check_requirements(options, driver, self.parts)
        return replace(
            self, job=job, derivatives=self.derivative_source(job) if needs_derivatives(job) else None
        )

    def derivative_source(self, job: Job) -> HostGradient | Contraction:
        """For a `job` that differs from this one only in what it asks for."""
        return derivative_source(job, self.host, self.plan.reported.model, None, None)

    @cached_property
    def basis(self) -> GaussianBasis | None:
        return self.host.gaussian_basis() if supports(self.host, GaussianHost) else None

    @cached_property
    def gaussians(self) -> GaussianAdapter:
        return registry().gaussian_adapter()

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the host says of the job, and the doubts that need no two-electron integral."""
        notes = self.host.notes if supports(self.host, NotingHost) else ()
        if self.parts.known.get("solver") is not None:
            kind, name = "active_space_solver", self.job.options.active_space_solver["name"]
            solvers = registry().offering(kind, registry().meant(kind, name))
            notes = (*notes, *(note for solver in solvers for note in solver.installation_notes))
        shared = registry().shared_names({**self.plan.choices, "method": {"name": self.job.method}})
        return (*notes, *shared, *self._caveats(), *filter(None, [self.selection]))

    @property
    def guess_tally(self) -> Counter[str]:
        return Counter()

    def start(self) -> Array:
        """The orbitals to start from."""
        orbitals: Array = self.host.start()
        return orbitals

    def _caveats(self) -> list[str]:
        # A job that names no basis leaves that to its host, and the Hamiltonian too, which may be relativistic.
        notes = contraction_notes(self.job, self.basis) if self.basis and self.job.basis else []
        notes += job_notes(self.job)
        if self.job.options.solvent and self.job.options.point_charges:
            notes.append("the point charges do not polarise the solvent, so it does not screen them")
        return notes


@dataclass(frozen=True)
class IntegralSetup(Setup):
    """On a host that supplies `integrals`. With symmetry, `occupations` are those allowed to the irreps."""

    integrals: IntegralSet
    context: GuessContext
    correction: PlannedCorrection | None
    properties: Mapping[str, Property]
    occupations: AllowedOccupations | None = None

    @property
    def overlap(self) -> Array:
        return self.context.integrals.overlap

    @property
    def guess_tally(self) -> Counter[str]:
        return self.context.tally

    def derivative_source(self, job: Job) -> HostGradient | Contraction:
        context = self.context
        fallback = context.atoms if isinstance(context.atoms, FallbackHost) else None
        if not (fallback or implements(self.host, DerivativeHost)):
            fallback = fallback_host(job, self.host, context.gaussians)
        return derivative_source(job, self.host, context.model, self.integrals, fallback, context.memory // 4)

    def start(self, guess: Any = None) -> Array:
        """The orbitals of `guess`, or of the job's own."""
        options = self.job.options
        orbitals = registry().create("guess", guess or options.guess).orbitals(self.context)
        if options.active_orbitals and guess is None:
            orbitals = with_active(orbitals, options.active_orbitals, self.context.partition)
        orbitals = orthonormalised(orbitals, self.overlap)
        if options.spin_coupling and self.context.partition.shells:
            given = guess is None and (
                options.guess["name"] == "file" or (options.guess["name"] == "auto" and self.job.orbitals)
            )
            orbitals = coupled_start(self.context, orbitals, bool(given))
        return self.symmetrise(orbitals)

    def symmetrise(self, orbitals: Array) -> Array:
        """The nearest orbitals that have the job's symmetry."""
        return self.occupations.symmetrise(orbitals) if self.occupations else orbitals

    def _caveats(self) -> list[str]:
        guess = registry().create("guess", self.job.options.guess)
        notes = super()._caveats()
        functions, kept = self.context.basis.shape
        if kept < functions:
            least = np.linalg.eigvalsh(self.overlap)[0]
            notes.append(
                f"{functions - kept} of {functions} basis functions were dropped as linearly dependent, which "
                f"raises the energy: the overlap has eigenvalues down to {least:.0e}, "
                f"and overlap_threshold is {self.job.options.overlap_threshold:g}"
            )
        return notes + (guess.caveats(self.context) if supports(guess, CheckedGuess) else [])

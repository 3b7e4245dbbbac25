"""A plugin as written against e32c7e7. Never edit it: it stands for programs that we cannot change."""

import numpy as np

import flagcore
import flagcore_pyscf

CALLS = []


class Shift:
    """A correction that reads the states through the CI solver's optional abilities."""

    def __init__(self, scale: float = 0.01):
        self.scale = scale

    def check(self, context):
        CALLS.append("check")
        if not flagcore.supports(context.solver, flagcore.TransitionSolver):
            raise flagcore.InputError("'shift' needs densities")

    def energies(self, context, wavefunction):
        states = wavefunction.hamiltonian, wavefunction.state
        roots = range(len(wavefunction.energies))
        return [-self.scale * np.sum(context.solver.one_particle_density(*states, k, k) ** 2) for k in roots]


class Ci:
    """Every ability is forwarded."""

    def __init__(self):
        self.inner = flagcore_pyscf.flagcore_active_space_solvers()["pyscf"]()

    def solve(self, hamiltonian, near, tolerance):
        CALLS.append("solve")
        return self.inner.solve(hamiltonian, near, tolerance)

    def __getattr__(self, name):
        return getattr(self.inner, name)


class Host:
    def __init__(self, inner):
        self.inner, self.electrons = inner, inner.electrons

    def integrals(self, memory):
        return self.inner.integrals(memory)

    def gaussian_basis(self):
        return self.inner.gaussian_basis()

    def continuum(self, memory):
        CALLS.append("continuum")
        return self.inner.continuum(memory)

    def nuclear_derivatives(self, densities):
        CALLS.append("derivatives")
        return self.inner.nuclear_derivatives(densities)

    def functional_gradient(self, functional, alpha, beta):
        return self.inner.functional_gradient(functional, alpha, beta)


class Adapter:
    hamiltonian_options = ("relativity", "point_charges", "solvent")

    def open(self, job):
        return Host(flagcore_pyscf.flagcore_adapters()["pyscf"]().open(job))


@flagcore.hookimpl
def flagcore_corrections():
    return {"shift": Shift, "borrowed": flagcore_pyscf.flagcore_corrections()["nevpt2"]}


@flagcore.hookimpl
def flagcore_active_space_solvers():
    return {"forwarded": Ci}


@flagcore.hookimpl
def flagcore_adapters():
    return {"forwarded": Adapter}

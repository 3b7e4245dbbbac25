"""Bugs that show only with several roots, other spins, stacks, more blocks or a step of zero."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci

import flagcore
from flagcore.protocols.registry import registry
from flagcore.testing import check_plugin
from flagcore_ci.solver import SpinAdaptedCi
from support import AMIDOGEN, WATER, job

TASK = job(AMIDOGEN, "rohf", "sto-3g")


def failures(verdict):
    return "\n".join(str(finding) for finding in verdict.findings if not finding.passed)


class Determinants:
    """A dense CI on PySCF's determinants, with every ability that needs no response. `bug` names its fault."""

    selects_states = True

    def __init__(self, bug=None):
        self.bug = bug

    def solve(self, hamiltonian, near, tolerance):
        if hamiltonian.irrep is not None and self.bug != "irrep":
            raise flagcore.InputError("no irreps")
        if near and self.bug == "stale":
            return near
        size, electrons, weights = len(hamiltonian.one_body), hamiltonian.electrons, hamiltonian.weights
        order, matrix = fci.direct_spin1.pspace(
            hamiltonian.one_body, hamiltonian.two_body, size, electrons, np=999
        )
        shape, spin = [fci.cistring.num_strings(size, n) for n in electrons], (electrons[0] - electrons[1]) / 2
        roots = []
        for energy, column in zip(*(part.T for part in np.linalg.eigh(matrix)), strict=True):
            vector = column[np.argsort(order)].reshape(shape)
            square = fci.spin_op.spin_square0(vector, size, electrons)[0]
            if len(roots) > len(weights):
                break
            if abs(square - spin * (spin + 1)) < 0.1 or self.bug == "spin":
                roots.append((energy, vector))
        if self.bug == "second root" and len(weights) > 1:
            del roots[1]
        energies, vectors = map(np.array, zip(*roots[: len(weights)], strict=True))
        if self.bug == "weights":
            weights = np.full(len(weights), 1 / len(weights))
        if self.bug == "overwrites":
            hamiltonian.two_body[:] /= 2
        if self.bug == "six orbitals" and size >= 6:
            energies = energies + 1e-3
        parts = zip(*(fci.direct_spin1.make_rdm12(v, size, electrons) for v in vectors), strict=True)
        one, two = (np.tensordot(weights, np.array(each), 1) for each in parts)
        return flagcore.ActiveState(
            energies @ weights, one, two, spin * (spin + 1), 0.0, vectors, tuple(energies)
        )

    def _between(self, hamiltonian, state, bra, ket):
        size = len(hamiltonian.one_body)
        return fci.direct_spin1.trans_rdm12(state.vector[bra], state.vector[ket], size, hamiltonian.electrons)

    def one_particle_density(self, hamiltonian, state, bra, ket):
        density = self._between(hamiltonian, state, bra, ket)[0].T
        return density.T if self.bug == "transposed" else density / (1 + (self.bug == "half γ" and bra != ket))

    def two_particle_density(self, hamiltonian, state, bra, ket):
        return self._between(hamiltonian, state, bra, ket)[1] / (1 + (self.bug == "half Γ" and bra != ket))

    def determinants(self, hamiltonian, state, root):
        vector = state.vector[0 if self.bug == "first root" else root]
        return vector * (-1) ** np.arange(len(vector))[:, None] if self.bug == "signs" else vector

    def rotated(self, hamiltonian, state, rotation):
        rotation = rotation.T if self.bug == "inverse rotation" else rotation
        return np.array([fci.addons.transform_ci(v, hamiltonian.electrons, rotation) for v in state.vector])

    def root_overlaps(self, hamiltonian, bra, ket, overlap):
        overlap, size = overlap.T if self.bug == "overlap" else overlap, len(overlap)
        pairs = [[(first, second) for second in ket.vector] for first in bra.vector]
        return np.array(
            [[fci.addons.overlap(*p, size, hamiltonian.electrons, overlap) for p in r] for r in pairs]
        )


def test_a_ci_on_another_code_passes():
    assert failures(check_plugin("active_space_solver", Determinants())) == ""


@pytest.mark.parametrize(
    "bug, claim",
    [
        ("spin", "singlet above higher spins: the energy is the exact one"),
        ("second root", "the roots are the lowest"),
        ("weights", "γ is the exact one, with its weights"),
        ("signs", "the determinants are exact"),
        ("first root", "the determinants are exact"),
        ("half γ", "γ of the roots and between them"),
        ("transposed", "γ of the roots and between them"),
        ("half Γ", "so is their Γ"),
        ("irrep", "of one irrep: the energy"),
        ("stale", "from a nearby state"),
        ("overwrites", "leaves the Hamiltonian alone"),
        ("inverse rotation", "rotated: the determinants"),
        ("overlap", "the overlaps of the roots"),
    ],
)
def test_a_bug_in_a_ci_solver_is_found(bug, claim):
    assert claim in failures(check_plugin("active_space_solver", Determinants(bug)))


def test_a_ci_solver_is_tried_on_the_job():
    solver, task = Determinants("six orbitals"), job(WATER, "casscf(2,6)", "6-31g", states=2)
    assert "the job: (2,6), multiplicity 1: the energy" in failures(
        check_plugin("active_space_solver", solver, task)
    )
    assert failures(check_plugin("active_space_solver", solver)) == ""


class SkipsARoot(SpinAdaptedCi):
    def solve(self, hamiltonian, near, tolerance):
        if len(hamiltonian.one_body) < 8:
            return super().solve(hamiltonian, near, tolerance)
        return replace(super().solve(replace(hamiltonian, weights=(0.0, 1.0)), None, tolerance), energies=())


@pytest.mark.slow
def test_a_job_too_large_for_the_dense_ci_is_judged_too():
    task = job(WATER, "casscf(8,8)", "6-31g")
    assert failures(check_plugin("active_space_solver", "pyscf", task)) == ""
    assert "other states than the lowest" in failures(check_plugin("active_space_solver", SkipsARoot(), task))


@pytest.mark.slow
@pytest.mark.parametrize(
    "task",
    [
        job("N 0 0 0; N 0 0 2.1", "casscf(6,6)", "sto-3g", states=3, symmetry=True),
        job("O 0 0 0; O 0 0 2.3", "casscf(8,6)", "sto-3g", states=[{"roots": 3}, {"multiplicity": 3}]),
        job("Ni 0 0 0", "casscf(8,5)", "sto-3g", 2, 3, states=10),
        job("O 0 0 0; H 0 0 1.8", "casscf(5,4)", "sto-3g", irrep="B1"),
    ],
    ids=["symmetry", "two spins", "all states of an ion", "irrep"],
)
def test_the_default_ci_passes_on_degenerate_jobs(task):
    verdict = check_plugin("active_space_solver", "pyscf", task)
    assert failures(verdict) == ""
    assert any(finding.claim.startswith("the job: (") for finding in verdict.findings)


class Part:
    """A built-in retraction or transport, called through `bug`."""

    any_blocks = geodesic = True

    def __init__(self, kind, name, bug):
        inner = registry().create(kind, name)
        self.retract = lambda *given: bug(inner.retract, *given)
        self.transport = lambda *given: bug(inner.transport, *given)


def in_place(transport, partition, move, vectors):
    vectors[...] = transport(partition, move, vectors)
    return vectors


def reversed_stack(transport, partition, move, vectors):
    carried = transport(partition, move, vectors)
    return carried[::-1] if vectors.ndim == 2 else carried


def rescaled(transport, partition, move, vectors):
    return transport(partition, move, vectors) * np.linalg.norm(move.step) / np.linalg.norm(move.step)


def three_blocks(retract, partition, point, step):
    three = replace(partition, shells=())
    return replace(retract(three, point, three.vector(partition.matrix(step))), step=step, velocity=step)


def normalised(retract, partition, point, step):
    move = retract(partition, point, step)
    return replace(move, end=move.end * np.linalg.norm(step) / np.linalg.norm(step))


def moves_the_point(retract, partition, point, step):
    move = retract(partition, point, step)
    point[...] = move.end
    return move


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize(
    "kind, name, bug, claim",
    [
        ("transport", "parallel", in_place, "it leaves a stack and the move alone"),
        ("transport", "parallel", reversed_stack, "vector by vector"),
        ("transport", "projection", rescaled, "a zero step changes nothing"),
        ("retraction", "exp", three_blocks, "4 blocks: it sets out along the step"),
        ("retraction", "exp", normalised, "a zero step stays"),
        ("retraction", "exp", moves_the_point, "it leaves its input alone"),
    ],
)
def test_a_bug_in_a_retraction_or_transport_is_found(kind, name, bug, claim):
    assert claim in failures(check_plugin(kind, Part(kind, name, bug), TASK))


class ScalesInPlace:
    def at(self, model, evaluation):
        return lambda vector: np.multiply(vector, 1.5, out=vector)


class ThreeBlocksOnly:
    any_blocks = True

    def at(self, model, evaluation):
        return lambda vector: model.partition.join(*model.partition.blocks(vector)[:3])


def test_a_bug_in_a_preconditioner_is_found():
    assert "leaves its input alone" in failures(check_plugin("preconditioner", ScalesInPlace(), TASK))
    assert "low-spin ROHF" in failures(check_plugin("preconditioner", ThreeBlocksOnly()))

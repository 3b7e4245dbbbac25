import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import flagcore
from flagcore_pyscf.host import PyscfHost
from flagcore_pyscf.molecule import build_molecule
from support import AMIDOGEN, REFERENCES, WATER, assert_confirmed, case, job, pyscf_verdict


@pytest.mark.slow
def test_the_search_finds_what_a_poor_guess_misses_and_lists_both():
    plain = flagcore.run(case("rohf/NiO", guess="core"))
    task = case("rohf/NiO", guess="core", goal="lowest")
    result = flagcore.run(task)
    assert result.energy == pytest.approx(REFERENCES["rohf/NiO"]["energy"], abs=2e-6)
    assert result.energy < plain.energy - 1e-4
    energies = [minimum.energy for minimum in result.minima]
    assert energies[0] == result.energy
    assert np.diff(energies).min() > 2e-6
    assert min(abs(energy - plain.energy) for energy in energies) < 2e-6
    for minimum in result.minima:
        assert pyscf_verdict(task, minimum.orbitals.coefficients)[0] == pytest.approx(minimum.energy, abs=1e-8)
    assert "a lower one may exist" in result.notes[0]


def test_casscf_from_canonical_orbitals():
    result = flagcore.run(case("reported/hf-cas44", guess="rhf", goal="lowest"))
    assert result.energy < REFERENCES["reported/hf-cas44"]["energy"] + 2e-6


@pytest.mark.parametrize("budget", [0, 60])
def test_the_budget_holds_and_the_search_never_ends_above_the_minimum(budget):
    plain = flagcore.run(case("rohf/NiH", guess="core"))
    result = flagcore.run(case("rohf/NiH", guess="core", goal="lowest", search={"budget": budget}))
    assert result.energy <= plain.energy + 1e-9
    assert result.evaluations["exact"] <= plain.evaluations["exact"] + 1.2 * budget


@pytest.mark.parametrize("cartesian", [False, True])
def test_minima_of_a_smaller_basis_are_projected_up(cartesian):
    task = job(AMIDOGEN, "rohf", "cc-pvdz", goal="lowest", search={"basis": "6-31g"}, cartesian=cartesian)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.minima[0].hits > 2
    assert "in 6-31g" in result.notes[0]


@pytest.mark.parametrize(
    "task",
    [
        job("He 0 0 0", "rhf", "sto-3g", goal="lowest"),
        job("H 0 0 0", "rohf", "cc-pvdz", goal="lowest"),
        job("N 0 0 0; H 0 0 2", "rohf", "sto-3g", 0, 5, goal="lowest"),
        job(WATER, "rhf", "6-31g", goal="lowest", integrals={"name": "accelerated", "min_functions": 0}),
    ],
    ids=["no rotations", "no beta", "no virtuals", "no active"],
)
def test_empty_blocks(task):
    assert_confirmed(task, flagcore.run(task))


def test_an_unknown_search_option_is_refused():
    with pytest.raises(flagcore.InputError, match="did you mean 'budget'"):
        case("rohf/O", search={"budgte": 1})


@pytest.mark.slow
def test_a_start_that_runs_out_of_iterations_below_the_lowest_minimum_is_finished():
    result = flagcore.run(case("rohf/MnO", guess="core", goal="lowest", search={"budget": 16}))
    assert (result.stable, result.energy) == (True, pytest.approx(REFERENCES["rohf/MnO"]["energy"], abs=2e-6))
    assert "hopeless" not in result.notes[0]


def test_starts_that_run_out_of_iterations_above_it_are_counted_as_such():
    result = flagcore.run(case("rohf/OH", goal="lowest", search={"budget": 8}))
    assert "2 did not converge within the budget" in result.notes[0]
    assert "hopeless" not in result.notes[0]


def test_a_search_whose_starts_all_fail_has_failed_and_keeps_its_first_minimum():
    with ThreadPoolExecutor(1) as pool:
        pool.submit = lambda *_: ThreadPoolExecutor.submit(pool, lambda: 1 / 0)
        result = flagcore.run(case("rohf/OH", goal="lowest"), executor=pool)
    assert "starts of the search failed" in result.failure
    assert "ZeroDivisionError" in result.notes[0]
    assert result.energy == pytest.approx(REFERENCES["rohf/OH"]["energy"], abs=1e-6)


def test_threads_never_share_a_host_and_close_theirs():
    opened, clashes = [], []

    class Watched(PyscfHost):
        closed = False

        def integrals(self, memory):
            integrals, lock = super().integrals(memory), threading.Lock()
            honest = integrals.coulomb_exchange

            def guarded(factors):
                clashes.append(lock.locked() or self.closed)
                with lock:
                    time.sleep(1e-3)
                    return honest(factors)

            integrals.coulomb_exchange = guarded
            return integrals

        def close(self):
            self.closed = True

    class Adapter:
        def open(self, job):
            opened.append(Watched(build_molecule(job)))
            return opened[-1]

    task = case("rohf/OH", goal="lowest", adapter=Adapter(), search={"width": 4})
    with ThreadPoolExecutor(4) as pool:
        result = flagcore.run(task, executor=pool)
    assert len(opened) > 2 and all(host.closed for host in opened) and not any(clashes)
    assert [m.hits for m in result.minima] == [m.hits for m in flagcore.run(task).minima]

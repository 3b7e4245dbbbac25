import pytest

import flagcore
from support import WATER, job

SINGLET, TRIPLET = {"multiplicity": 1, "roots": 2}, {"multiplicity": 3}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"states": 2, "root": 3}, "root 3 lies beyond the average, which has 2 states"),
        ({"root": 0}, "bad value 0 for 'root'"),
        ({"states": [{"multiplicity": 2}]}, "multiplicity 2, which an even number of electrons cannot have"),
        ({"states": [{"multiplicity": 7}]}, "multiplicity 7, which 4 electrons in 4 orbitals cannot have"),
        (
            {"states": [{"multiplicity": 5, "roots": 2}]},
            "asks for 2 of multiplicity 5, and the active space has 1",
        ),
        ({"states": [SINGLET, SINGLET]}, "two groups of multiplicity 1"),
        ({"states": [{"irrep": "A1"}, {"irrep": "a1"}]}, "two groups of multiplicity 1"),
        ({"states": [{"roots": 2, "weights": [1]}]}, "a group of 2 roots has 1 weights"),
        ({"states": [{"weights": []}]}, "has 0 weights"),
        ({"states": [{"weights": [0]}]}, "some weight must be positive"),
        ({"states": [{"roots": 10**9}]}, "the limit is 500 states"),
        ({"states": [{"spin": 1}]}, "unknown option 'spin' of a group of states"),
        ({"states": [SINGLET, 0.5]}, "either weights or groups"),
        ({"states": 2, "couplings": [[1, 3]]}, "lies beyond the average"),
        ({"states": 2, "couplings": [[2, 2]]}, "two different states"),
        ({"states": 2, "couplings": [[1, 2, 3]]}, "couplings"),
        ({"states": 2, "couplings": True}, "give pairs of states"),
        ({"states": [SINGLET, TRIPLET], "couplings": [[1, 2]]}, "different spins"),
        (
            {"states": [SINGLET, TRIPLET], "couplings": [{**TRIPLET, "states": [1, 2]}]},
            "1 state of multiplicity 3",
        ),
    ],
)
def test_impossible_states_are_refused_as_the_job_is_made(keywords, message):
    with pytest.raises(flagcore.InputError, match=message):
        job(WATER, "casscf", "sto-3g", active_space=[4, 4], **keywords)


@pytest.mark.parametrize("name", ["casscf(4,3)", "CASSCF (4, 3)", "casscf(4e,3o)"])
def test_a_method_may_name_its_active_space(name):
    task = job(WATER, name, "sto-3g")
    assert (task.method, task.options.active_space) == ("casscf", (4, 3))
    with pytest.raises(flagcore.InputError, match="contradicts active_space"):
        job(WATER, name, "sto-3g", active_space=[2, 2])


def test_resolved_options_repeat_the_run():
    couplings = [{"multiplicity": 1, "states": [1, 2]}]
    first = flagcore.run(
        job(WATER, "casscf(2,2)", "sto-3g", states=[SINGLET, TRIPLET], root=2, couplings=couplings)
    )
    again = flagcore.run(job(WATER, "casscf", "sto-3g", **first.options))
    assert again.return_energy == pytest.approx(first.return_energy, abs=1e-9)
    assert first.return_energy == first.state_energies[1] != first.energy


def test_couplings_are_bounded():
    with pytest.raises(flagcore.InputError, match="the limit is 2000 couplings"):
        job("H 0 0 0; H 0 0 1.4", "casscf(2,2)", "sto-3g", states=2, couplings=[[1, 2]] * 2001)

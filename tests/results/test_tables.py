"""The summary's numbers, in a terminal and in a notebook."""

import re
from dataclasses import replace
from io import StringIO

import numpy as np
import pytest
from rich.console import Console

import flagcore
from flagcore.cli.terminal import print_summary
from flagcore.results.levels import levels_of
from support import WATER, job

MARKUP = "<script>alert(1)</script>"


def printed(figures, width=80):
    console = Console(file=StringIO(), width=width, markup=False, soft_wrap=True)
    print_summary(console, figures, [])
    return console.file.getvalue().splitlines()


def rows_after(lines, title):
    start = next(index for index, line in enumerate(lines) if line.startswith(title)) + 2
    return [line.split() for line in lines[start : lines.index("", start)]]


@pytest.fixture(scope="module")
def hydride():
    """BH: ¹Σ⁺, then ³Π and ¹Π."""
    states = [{"multiplicity": 1, "roots": 3}, {"multiplicity": 3, "roots": 2}]
    atoms = "B 0 0 0; H 0 0 2.33"
    return flagcore.run(job(atoms, "nevpt2(2,3)", "sto-3g", states=states, root=4, goal="stationary"))


def test_degenerate_states_share_a_row_with_their_summed_strength(hydride):
    ground, triplet, singlet = rows_after(printed(hydride.as_dict()), "Excitations")
    assert [row[:3] for row in (ground, triplet, singlet)] == [
        ["1", "S0", "1"],
        ["2-3", "T1-T2", "3"],
        ["4-5", "S1-S2", "1"],
    ]
    gap = hydride.state_energies[3] - hydride.state_energies[0]
    assert hydride.oscillator_strengths[2] > 0.01
    assert singlet[3:7] == [
        f"{gap * 27.211386:.3f}",
        f"{gap * 219474.63:.0f}",
        f"{2 * hydride.oscillator_strengths[2]:.4f}",
        f"{abs(hydride.states[3]['dipole_debye'][2]):.2f}",
    ]
    assert {*singlet[7::2]} == {"110", "101"} and singlet[8::2] == ["50%,", "50%"]


def test_the_root_and_its_correction_are_shown(hydride):
    lines, corrected = printed(hydride.as_dict()), hydride.correction["state_energies"]
    text = " ".join(" ".join(lines).split())
    assert f"root {hydride.state_energies[3]:.10f} Eh, state 4 (S1, singlet)" in text
    assert "CI solver fci, of flagcore, on the integrals of pyscf" in text
    assert f"NEVPT2 {hydride.return_energy:.10f} Eh, state 4" in text
    singlet, mean = rows_after(lines[lines.index("NEVPT2") :], "NEVPT2")[2], np.mean(corrected[3:])
    assert (singlet[3], singlet[5]) == (f"{(mean - corrected[0]) * 27.211386:.3f}", f"{mean:.8f}")


def test_orbital_energies_and_populations_are_shown(hydride):
    lines = printed(hydride.as_dict())
    orbitals = rows_after(lines, "Orbitals")
    assert [row[-1] for row in orbitals] == [f"{energy:.4f}" for energy in hydride.orbitals.energies]
    assert rows_after(lines, "Mulliken") == [
        [atom, f"{charge:.3f}", f"{spin:.3f}"]
        for atom, charge, spin in zip(
            ("B1", "H2"), hydride.atomic_charges, hydride.spin_populations, strict=True
        )
    ]


def test_fifty_roots_and_many_atoms_fit_into_eighty_columns(hydride):
    figures = hydride.as_dict()
    leading = [{"occupations": name * 2, "weight": 0.3} for name in ("22110", "21210", "12120")]
    states = [
        {
            **figures["states"][3],
            "number": k + 1,
            "name": f"S{k}",
            "level": k // 2,
            "irrep": f"B{k % 2 + 1}g",
            "energy": k // 2 / 40,
        }
        | {"configurations": leading}
        for k in range(50)
    ]
    atoms = {"symbols": ["Cl"] * 31, "atomic_charges": [-0.5] * 31, "spin_populations": [-0.5] * 31}
    figures |= {"states": states, "state_energies": [s["energy"] for s in states], "correction": None, **atoms}
    lines = printed(figures)
    assert max(map(len, lines)) <= 80 and len(lines) < 75
    assert rows_after(lines, "Excitations")[-1][:4] == ["49-50", "S48-S49", "1", "B1g+B2g"]
    assert sorted(map(int, re.findall(r"Cl(\d+)", " ".join(lines)))) == list(range(1, 32))
    assert "1212012120" in " ".join(printed(figures, 120))


def test_a_level_may_have_a_state_of_another_spin_in_its_midst(hydride):
    figures = hydride.as_dict()
    for state, level in zip(figures["states"], (1, 2, 2, 3, 2), strict=True):
        state["level"] = level
    assert [level.name for level in levels_of(figures)] == ["1", "2-3,5", "4"]


def test_couplings_show_their_norms(hydride):
    couplings = (
        {"states": [1, 4], "vector": np.array([[3.0, 0, 0], [0, 4, 0]]), "interstate": np.eye(3)[:2]},
        {"states": [4, 5], "vector": None, "interstate": np.eye(3)[:2] / 2},
    )
    text = " ".join(" ".join(printed(replace(hydride, couplings=couplings).as_dict())).split())
    assert "coupling 1,4 norm 5.00000 1/bohr; interstate 1.41421 Eh/bohr" in text
    assert "coupling 4,5 not finite; interstate 0.70711" in text


def test_a_result_is_one_line_of_text_and_escaped_in_a_notebook(hydride):
    assert str(hydride) == (
        f"Result(energy={round(hydride.energy, 10)}, states=5, root=4, correction='nevpt2', "
        f"return_energy={round(hydride.return_energy, 10)}, converged=True, stable=None)"
    )
    states = tuple({**state, "irrep": MARKUP} for state in hydride.states)
    marked = replace(
        hydride, notes=(MARKUP,), fault=MARKUP, states=states, correction={**hydride.correction, "name": MARKUP}
    )
    page = marked._repr_html_()
    assert "<script" not in page.lower() and "&lt;script&gt;" in page
    assert ">4-5<" in page and ">FAILED<" in page and ">B1<" in page
    assert "failure=" in repr(marked)


def test_a_result_without_states_or_atoms_displays():
    result = flagcore.run(job(WATER, "rhf", "sto-3g", max_iterations=0))
    bare = replace(result, molecule=None, shown_orbitals=None, orbital_table=(), atomic_charges=None)
    assert "Mulliken" in result._repr_html_() and "Excitations" not in result._repr_html_()
    assert f"{result.energy:.10f}" in bare._repr_html_() and "<details" not in bare._repr_html_()

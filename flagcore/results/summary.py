"""The verdict on a run, as rows of text, from its `extras["flagcore"]`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flagcore.results.levels import levels_of, spin_name, states_of
from flagcore.results.spectrum import DEBYE
from flagcore.results.tables import configurations, fixed

_IDLE = 0.01
"""An active orbital with an occupation this near to 0 or 2 correlates next to nothing."""
_FEW = 6
"""Of more states than this, only the lowest gets a row; the spectrum has the others."""


def printable(text: str) -> str:
    """A name from a file must not steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def summary_rows(data: Mapping[str, Any]) -> list[tuple[str, str]]:
    internal, active, external = data["partition"]
    states = data["state_energies"] or ()
    fitted = "" if data["evaluations"]["exact"] else " (density-fitted)"
    weighted = "weighted " * (len({state.get("weight") for state in states_of(data)}) > 1)
    average = f", the {weighted}average of {len(states)} states" if len(states) > 1 else ""
    converged = "yes" if data["converged"] else "NO"
    rows = [
        ("energy", f"{data['energy']:.10f} Eh{fitted}{average}"),
        *_returned_rows(data),
        ("converged", f"{converged}, gradient norm {data['gradient_norm']:.1e}"),
        *_accuracy_rows(data),
        ("minimum", _verdict(data)),
        ("orbitals", f"{internal} inactive, {active} active, {external} virtual"),
    ]
    rows += _state_rows(data) + _shell_rows(data.get("spin_coupling") or {})
    if data["natural_occupations"]:
        occupations = " ".join(f"{abs(value):.4f}" for value in data["natural_occupations"])
        rows.append(("occupations", occupations + _whose(data)))
        rows.append(("<S^2>", f"{abs(data['spin_square']):.4f}{_whose(data)}"))
    if data["symmetry"]:
        rows += _symmetry_rows(data["symmetry"])
    if data["active_space_angles"]:
        rows.append(
            (
                "active space",
                f"rotated by up to {max(data['active_space_angles']):.0f} degrees from the guess",
            )
        )
    rows += _dipole_rows(data)
    rows += [_coupling_row(coupling) for coupling in data.get("couplings") or ()]
    for rank, found in enumerate(data["minima"] or (), 1):
        rows.append(
            (f"minimum {rank}", f"{found['energy']:.8f} Eh ({found['model']}), reached {found['hits']} times")
        )
    counts = f"{_counts(data['evaluations'])}; for the guess {_counts(data['guess_evaluations'])}"
    used = {row["kind"]: row for row in data.get("plugins") or ()}
    if (ci := used.get("active_space_solver")) and "adapter" in used:
        whose = f", of {ci['package']}" if ci["package"] else ""
        rows.append(("CI solver", f"{ci['name']}{whose}, on the integrals of {used['adapter']['name']}"))
    rows.append(("evaluations", f"{counts}; {data['iterations']} iterations"))
    return rows + _geometry_rows(data.get("optimization"))


def _geometry_rows(data: Mapping[str, Any] | None) -> list[tuple[str, str]]:
    if not (data and data["history"]):
        return []
    parts = [f"{'converged' if data['converged'] else 'NOT converged'} at step {data['step']}"]
    for key, unit in (("largest_force", "Eh/bohr"), ("gap", "Eh"), ("lowest_curvature", "Eh/bohr²")):
        if data.get(key) is not None:
            parts.append(f"{key.replace('_', ' ')} {data[key]:.1e} {unit}")
    return [("geometry", ", ".join(parts))]


def _whose(data: Mapping[str, Any]) -> str:
    return ", of the average" if len(states_of(data)) > 1 else ""


def _dipole_rows(data: Mapping[str, Any]) -> list[tuple[str, str]]:
    """That of the root comes first. For a degenerate root, only the mean over its level has a meaning."""
    if not data["dipole_moment"]:
        return []
    moments, root = [(data["dipole_moment"], _whose(data))], data["options"].get("root")
    for level in levels_of(data) if _whose(data) else ():
        if root in level.numbers and level.dipole_vector is not None:
            states = f"the mean of states {level.name}" if level.numbers[1:] else f"of state {root}"
            moments.insert(0, (level.dipole_vector / DEBYE, f", {states}, unrelaxed"))
    remarks = ", CASSCF" if data.get("correction") else ""
    if abs(sum(data.get("atomic_charges") or ())) > 0.5:  # an ion's moment depends on the origin
        remarks += ", about the origin"
    return [
        ("dipole", f"{' '.join(fixed(x, 5) for x in moment)} e bohr{whose}{remarks}")
        for moment, whose in moments
    ]


def _accuracy_rows(data: Mapping[str, Any]) -> list[tuple[str, str]]:
    if not data.get("energy_error"):
        return []
    errors = f"about {data['energy_error']:.0e} Eh, and {data['gradient_error']:.0e} in the gradient"
    ci = ", ".join(f"{key.replace('_', ' ')} {value:.4g}" for key, value in (data.get("ci") or {}).items())
    return [("accuracy", errors), *([("CI", ci)] if ci else [])]


def _returned_rows(data: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The root and the correction, which the job returns in place of the energy that was minimised."""
    states, root, rows = states_of(data), data["options"].get("root"), []
    if root:
        state = states[root - 1]
        kind = " ".join(
            filter(
                None,
                [
                    state.get("name") and f"{state['name']},",
                    state["multiplicity"] and spin_name(state["multiplicity"]),
                    state["irrep"],
                ],
            )
        )
        rows.append(("root", f"{state['energy']:.10f} Eh, state {root}" + (f" ({kind})" if kind else "")))
    if correction := data.get("correction"):
        root = correction.get("root", root)
        energy = correction["state_energies"][root - 1] if root else correction["energy"]
        whose = f", state {root}" if root else ", the average" if len(states) > 1 else ""
        rows.append((correction["name"].upper(), f"{energy:.10f} Eh{whose}"))
    return rows


def _state_rows(data: Mapping[str, Any]) -> list[tuple[str, str]]:
    states = states_of(data)
    if len(states) == 1:
        leading = configurations(levels_of(data)[0])
        return [("leading CI", leading)] if leading else []
    return [
        (f"state {state['number']}", f"{state['energy']:.10f} Eh {state['irrep'] or ''}")
        for state in (states if len(states) <= _FEW else states[:1])
    ]


def _shell_rows(coupling: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for shell in coupling.get("shells", ()):
        atoms = ", ".join(f"{count:.2f} on {atom}" for atom, count in shell.get("atoms", {}).items())
        rows.append(
            (f"shell {shell['sign']}", f"orbitals {shell['orbitals'][0]} to {shell['orbitals'][-1]}; {atoms}")
        )
    if heisenberg := coupling.get("heisenberg"):
        rows.append(("J", f"{heisenberg['j_cm']:.4g} cm-1, for {heisenberg['convention']}"))
    return rows


def _coupling_row(coupling: Mapping[str, Any]) -> tuple[str, str]:
    vector, interstate = coupling["vector"], np.linalg.norm(coupling["interstate"])
    norm = "not finite" if vector is None else f"norm {np.linalg.norm(vector):.5f} 1/bohr"
    return "coupling {},{}".format(*coupling["states"]), f"{norm}; interstate {interstate:.5f} Eh/bohr"


def remark_rows(data: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [("note", note) for note in data["notes"]]
    numbered = enumerate(data["natural_occupations"] or (), data["partition"][0] + 1)
    if idle := [str(number) for number, value in numbered if min(value, 2 - value) < _IDLE]:
        which = f"orbitals {', '.join(idle)} have" if len(idle) > 1 else f"orbital {idle[0]} has"
        rows.append(
            (
                "warning",
                f"active {which} an occupation within {_IDLE} of 0 or 2; is this the active space meant?",
            )
        )
    return [*rows, ("jump", data["jump"])] if data["jump"] else rows


def _symmetry_rows(symmetry: Mapping[str, Any]) -> list[tuple[str, str]]:
    axes = [
        f"{name} = ({', '.join(f'{round(x, 4) + 0:g}' for x in axis)})"
        for name, axis in zip("xyz", symmetry["axes"], strict=True)
    ]
    counts = [f"{name} {internal}+{active}" for name, (internal, active) in symmetry["occupations"].items()]
    return [
        ("symmetry", symmetry["group"] + (f", state {symmetry['irrep']}" if symmetry["irrep"] else "")),
        ("its axes", f"{', '.join(axes)} in the input's frame"),
        ("by irrep", f"{', '.join(counts)} (inactive+active)"),
    ]


def _verdict(data: Mapping[str, Any]) -> str:
    stable, curvature = data["stable"], data["lowest_curvature"]
    if stable is None and data.get("orbitals_only"):
        eigenvalue = "" if curvature is None else f", lowest Hessian eigenvalue {curvature:.1e}"
        return f"orbitals only: no way down with the CI frozen{eigenvalue}"
    if stable is None:
        return "not tested" if curvature is None else "undecided"
    minimum = "yes, within the symmetry" if data["symmetry"] else "yes"
    word = (
        minimum if stable else f"a saddle of index {index}" if (index := data.get("index")) else "NO, a saddle"
    )
    return word + ("" if curvature is None else f", lowest Hessian eigenvalue {curvature:.1e}")


def _counts(tally: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {label}" for label, count in tally.items() if count) or "none"

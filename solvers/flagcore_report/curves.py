"""The energies of all states, and the occupations, along scans."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from flagcore import Array, StoredResult
from flagcore_report.coordinates import path_coordinate
from flagcore_report.figures import Panel, legend
from flagcore_report.spectra import mixed_states

_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class _Path:
    name: str
    records: Sequence[StoredResult]
    places: Array


def curve_panels(files: Mapping[str, Sequence[StoredResult]]) -> list[Panel]:
    """The energies, those of each correction, and the occupations or else the cost."""
    coordinates = [path_coordinate(records) for records in files.values()]
    label = coordinates[0][0]
    if any(other != label for other, _ in coordinates):
        label, coordinates = (
            "point",
            [("point", np.arange(1.0, len(records) + 1)) for records in files.values()],
        )
    paths = [_Path(*file, places) for file, (_, places) in zip(files.items(), coordinates, strict=True)]
    corrections = {c["name"] for path in paths for r in path.records if (c := r.data.get("correction"))}
    energies = [partial(_energies, paths, label, name) for name in (None, *sorted(corrections))]
    return [*energies, partial(_occupations, paths, label)]


def _energies(paths: Sequence[_Path], label: str, correction: str | None, axes: Any) -> None:
    entries, flagged = {}, False
    for number, path in enumerate(paths):
        table = np.array([_state_energies(record, correction) for record in path.records])
        if np.isnan(table).all():
            continue
        named = [(mixed_states(record) if correction else None) or record for record in path.records]
        points, curves = np.arange(len(table)), _curves(named)
        spins = list(dict.fromkeys(spin for spin, _ in curves))
        for spin, roots in curves:
            kind = spins.index(spin)
            style = (
                {"color": f"C{number}", "linestyle": _DASHES[kind % 4]} if paths[1:] else {"color": f"C{kind}"}
            )
            name = ", ".join(
                [path.name] * (len(paths) > 1) + [f"{StoredResult.spin_name(spin)}s"] * (len(curves) > 1)
            )
            (entries[name],) = axes.plot(path.places, table[points, roots], marker=".", **style)
        asked = [
            (record.data.get("correction") or {}).get("root", record.data["options"].get("root"))
            for record in path.records
        ]
        returned = table[points, [(root or 1) - 1 for root in asked]]
        if any(asked) and len(curves) > 1:
            (entries["the root"],) = axes.plot(
                path.places, returned, color="gold", linewidth=7, alpha=0.5, zorder=1
            )
        for marker, chosen in (
            ("x", [bool(record.failure) for record in path.records]),
            ("o", [bool(record.data["jump"]) for record in path.records]),
        ):
            axes.plot(
                path.places[chosen], returned[chosen], marker, color="red", fillstyle="none", markersize=10
            )
            flagged |= any(chosen)
    _label(axes, label, " (red: a jump ○ or a failure ×)" if flagged else "")
    axes.set_ylabel(f"{(correction or '').upper()} energy / Eh".strip(), parse_math=False)
    axes.ticklabel_format(useOffset=False)
    legend(axes, entries)


def _state_energies(record: StoredResult, correction: str | None) -> list[float]:
    """NaN where the point lacks the correction, which leaves a gap in the curve."""
    energies, found = [state["energy"] for state in record.states()], record.data.get("correction")
    if correction is None:
        return energies
    return list(found["state_energies"]) if found and found["name"] == correction else [np.nan] * len(energies)


def _curves(records: Sequence[StoredResult]) -> list[tuple[int | None, tuple[int, ...]]]:
    """The spin of each curve, and its root at each point, from 0.

    A curve joins the n-th states of one spin and irrep, so that those of different symmetry can cross. Where
    the points differ in their irreps, it goes by spin alone.
    """
    points = [record.states() for record in records]
    for keys in (("multiplicity", "irrep"), ("multiplicity",), ()):
        kinds = [[tuple(state[key] for key in keys) for state in states] for states in points]
        if all(Counter(each) == Counter(kinds[0]) for each in kinds):
            break
    roots = defaultdict(list)
    for each in kinds:
        for root, kind in enumerate(each):
            roots[kind, each[:root].count(kind)].append(root)
    return [(kind[0] if kind else None, tuple(found)) for (kind, _), found in roots.items()]


def _occupations(paths: Sequence[_Path], label: str, axes: Any) -> None:
    correlated = any(path.records[0].data["natural_occupations"] for path in paths)
    for number, path in enumerate(paths):
        points = [record.data for record in path.records]
        values = [
            each["natural_occupations"] if correlated else sum(each["evaluations"].values()) for each in points
        ]
        if None not in values:
            axes.plot(path.places, values, ".-", color=f"C{number}")
    _label(axes, label)
    axes.set_ylabel("natural occupations" if correlated else "evaluations")


def _label(axes: Any, label: str, remark: str = "") -> None:
    axes.set_xlabel(label + remark, parse_math=False)
    if label == "point":
        axes.locator_params(axis="x", integer=True)

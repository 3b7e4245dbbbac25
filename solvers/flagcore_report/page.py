"""One self-contained HTML page about a run or a scan. Whatever comes from the result is escaped."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from flagcore import Column, OrbitalSet, Plot, StoredResult, Table, as_html
from flagcore_report.absorption import absorption
from flagcore_report.coordinates import path_coordinate
from flagcore_report.curves import curve_panels
from flagcore_report.figures import PANEL, Panel, image, new_figure
from flagcore_report.pictures import orbital_pictures
from flagcore_report.plots import run_panels
from flagcore_report.property_plots import draw_plot
from flagcore_report.spectra import spectrum_panels

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1, .rows td { overflow-wrap: anywhere }
h1 { font-size: 1.6rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { vertical-align: top; padding: .1rem 1.2rem .1rem 0 }
th, .table td { white-space: nowrap }
.table { overflow-x: auto; max-width: 100%; margin-bottom: 1rem } .table p { margin: .5rem 0 }
thead { border-bottom: 1px solid #888 } .table tbody tr:nth-child(even) { background: #f4f4f4 }
.beside { display: flex; flex-wrap: wrap; gap: 0 3rem }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 1rem }
img { max-width: 100% }
.verdict { padding: .6rem 1rem; border-radius: .4rem; font-weight: 600 }
.good { background: #d9f2dd } .untested { background: #fdf0cc } .bad { background: #fbdada }
.orbitals { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(16rem, 100%), 1fr)); gap: 1rem }
figure { margin: 0; padding: .5rem; border: 1px solid #ddd; border-radius: .4rem; text-align: center }
meter { width: 100% } summary { cursor: pointer }
@media (max-width: 30rem) { body { font-size: 14px } th, td { padding-right: .6rem } }
</style>"""
_MOST_SHOWN = 8
_MOST_PICTURES = 48
"""Of the orbitals of properties, on the whole page."""


def report_page(records: Sequence[StoredResult]) -> str:
    return "\n".join(_parts(records)) + "\n"


def _parts(records: Sequence[StoredResult]) -> Iterator[str]:
    title = as_html(f"{records[0].name}: {records[0].method}")
    yield from (_HEAD, f"<title>{title}</title>", f"<h1>{title}</h1>")
    if len(records) > 1:
        yield from _path(records)
    else:
        yield from _run(records[0], "h2", _MOST_PICTURES)
        yield from ("<h2>Convergence</h2>", _plots(run_panels({"this run": records[0]}), "convergence"))
        if optimization := records[0].data.get("optimization"):
            yield as_html(_steps_table(optimization["history"]))


def _path(records: Sequence[StoredResult]) -> Iterator[str]:
    """A scan: all points in short, then its ends and its jumps in full."""
    failed, jumps = sum(bool(r.failure) for r in records), sum(bool(r.data["jump"]) for r in records)
    doubtful = jumps or any(r.data["stable"] is False for r in records)
    mood = "bad" if failed else "untested" if doubtful else "good"
    label, places = path_coordinate(records)
    numbers = [str(number) for number in range(1, len(records) + 1)]
    yield f'<p class="verdict {mood}">A scan of {len(records)} points: {failed} failed, {jumps} jumps.</p>'
    yield _plots(curve_panels({"this run": records}), "along the scan")
    columns = [Column("point", numbers, words=True)]
    if label != "point":
        columns.append(Column(label, [_fixed(place, 3) for place in places]))
    yield as_html(Table("All points", columns + _energy_columns(records)))
    yield as_html(
        [
            (f"point {number}", remark)
            for number, record in zip(numbers, records, strict=True)
            for remark in filter(None, (record.failure, record.data["jump"], *record.data["notes"]))
        ]
    )
    around = [n for index, r in enumerate(records) if r.data["jump"] for n in (max(index - 1, 0), index)]
    shown = sorted({0, len(records) - 1, *around[: _MOST_SHOWN - 2]})
    for index in shown:
        yield from (
            f"<h2>Point {numbers[index]}</h2>",
            *_run(records[index], "h3", _MOST_PICTURES // len(shown)),
        )


def _steps_table(steps: Sequence[dict[str, Any]]) -> Table:
    def small(key: str) -> list[str]:
        return ["" if step[key] is None else f"{step[key]:.1e}" for step in steps]

    columns = [
        Column(
            "step",
            [str(step["step"]) + ("" if step["accepted"] else " (taken back)") for step in steps],
            words=True,
        ),
        Column("states", [", ".join(map(str, step["states"])) for step in steps]),
        Column("energy / Eh", [_fixed(step["energy"], 10) for step in steps]),
        Column("gap / Eh", small("gap")),
        Column("force / Eh/bohr", small("largest_force")),
    ]
    return Table("Steps of the geometry", columns)


def _energy_columns(records: Sequence[StoredResult]) -> list[Column]:
    """The energy that was minimised, then that of each state, without and with its correction."""
    points = [record.data for record in records]
    states = [[state["energy"] for state in record.states()] for record in records]
    several = len(states[0]) > 1
    columns = {"average" if several else "energy": [data["energy"] for data in points]}
    if several:
        columns |= {f"state {n}": list(energies) for n, energies in enumerate(zip(*states, strict=True), 1)}
    corrections = [data.get("correction") for data in points]
    for name in {correction["name"].upper() for correction in corrections if correction}:
        for root in range(len(states[0])):
            energies = [correction and correction["state_energies"][root] for correction in corrections]
            columns[f"{name} {root + 1}" if several else name] = energies
    return [Column(f"{name} / Eh", [_fixed(e, 10) for e in energies]) for name, energies in columns.items()]


def _run(record: StoredResult, heading: str, pictures: int) -> Iterator[str]:
    data, shown = record.data, record.sections()  # damage is found before anything is drawn
    if record.failure:
        mood, verdict = "bad", f"Failed: {record.failure}."
    elif data["stable"]:
        mood, verdict = "good", "Converged to a tested minimum."
    elif data["stable"] is False:
        mood, verdict = "untested", "Converged to a saddle point that keeps what was asked for; see the notes."
    elif data.get("orbitals_only"):
        mood, verdict = (
            "untested",
            "Converged, and tested for a minimum in the orbitals only, with the CI frozen.",
        )
    else:
        mood, verdict = (
            "untested",
            "Converged, and not tested for a minimum."
            if data["converged"]
            else "Only the guess was evaluated.",
        )
    yield f'<p class="verdict {mood}">{as_html(verdict)}</p>'
    yield as_html(record.summary())
    if tables := record.tables("spectrum"):
        yield from (f"<{heading}>States</{heading}>", _plots(spectrum_panels(record), "the states"))
        if bands := absorption(record):
            yield from (_plots(bands.panels, "absorption"), f"<p>{as_html(bands.caption)}</p>")
        yield from map(as_html, tables)
        yield "<details><summary>Total energies and occupations</summary>"
        yield from (*map(as_html, record.tables("states")), "</details>")
    yield from _properties(record, shown, heading, pictures)
    if data["shown_orbitals"]:
        yield f"<{heading}>{'Active' if data['partition'][1] else 'Frontier'} orbitals</{heading}>"
        yield f'<div class="orbitals">{"".join(_orbitals(record))}</div>'
        yield "<p>Each surface holds 80% of the density. Below it: occupation and main atoms.</p>"
    tables = record.tables("orbitals")
    yield f'<div class="beside">{"".join(map(as_html, tables))}</div>'


def _properties(
    record: StoredResult, shown: Mapping[str, Sequence[object]], heading: str, pictures: int
) -> Iterator[str]:
    """Whatever they declare, with up to so many `pictures`. One that failed has a note in the summary."""
    for name, sections in shown.items():
        if sections:
            yield f"<{heading}>{as_html(name.replace('_', ' ').capitalize())}</{heading}>"
        yield from (as_html(each) for each in sections if isinstance(each, Table))
        if panels := [partial(draw_plot, each) for each in sections if isinstance(each, Plot)]:
            yield _plots(panels, name)
        omitted = 0
        for each in (each for each in sections if isinstance(each, OrbitalSet)):
            count = min(len(each.labels), pictures)
            pictures, omitted = pictures - count, omitted + len(each.labels) - count
            if count:
                yield f"<p><b>{as_html(each.title)}</b></p>"
                yield f'<div class="orbitals">{"".join(_orbital_set(record, each, count))}</div>'
        if omitted:
            command = as_html(f"flagcore cube --property {name}")
            yield f"<p>Orbitals without a picture: {omitted}. <code>{command}</code> writes them all.</p>"


def _orbital_set(record: StoredResult, orbitals: OrbitalSet, count: int) -> Iterator[str]:
    pictures = orbital_pictures(record, record.shown_orbitals()[0], orbitals.coefficients[:, :count])
    for picture, label, occupation in zip(pictures, orbitals.labels, orbitals.occupations, strict=False):
        caption = f"<figcaption><b>{as_html(label)}</b><br><small>{occupation:z.4f}</small></figcaption>"
        yield f"<figure>{_image(picture, f'{orbitals.name}: {label}')}{caption}</figure>"


def _orbitals(record: StoredResult) -> Iterator[str]:
    for each, picture in zip(
        record.data["shown_orbitals"]["orbitals"],
        orbital_pictures(record, *record.shown_orbitals()),
        strict=True,
    ):
        name, occupation = f"orbital {each['number']}", _fixed(each["occupation"], 4)
        text = " · ".join(filter(None, [occupation, each["irrep"], each["character"]]))
        meter = f'<meter max="2" value="{occupation}" title="occupation"></meter>'
        caption = f"<figcaption><b>{as_html(name)}</b><br><small>{as_html(text)}</small></figcaption>"
        yield f"<figure>{_image(picture, name)}{meter}{caption}</figure>"


def _plots(panels: Sequence[Panel], subject: str) -> str:
    """Each panel is a picture of its own, so that a narrow screen can stack them."""
    pictures = []
    for draw in panels:
        axes = new_figure(*PANEL).subplots()
        draw(axes)
        pictures.append(_image(image(axes.figure, dpi=190), f"{subject}: {axes.get_ylabel()}"))
    return f'<div class="plots">{"".join(pictures)}</div>'


def _image(data: bytes, description: str) -> str:
    return f'<img alt="{as_html(description)}" src="data:image/png;base64,{b64encode(data).decode()}">'


def _fixed(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:z.{decimals}f}"

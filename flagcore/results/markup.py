"""Rows and tables as HTML, for the report and for notebooks. All text is escaped."""

from collections.abc import Mapping, Sequence
from html import escape
from itertools import zip_longest
from typing import Any

from flagcore.protocols.sections import Table
from flagcore.results.summary import printable, remark_rows, summary_rows
from flagcore.results.tables import orbital_tables, population_tables, property_tables, spectrum_tables

# A notebook has no style sheet of ours, and aligns every cell on the right.
_LEFT, _RIGHT = (f'style="text-align:{side}"' for side in ("left", "right"))


def escaped(text: str) -> str:
    return escape(printable(text))


def rows_html(rows: Sequence[tuple[str, str]]) -> str:
    cells = (f"<tr><th {_LEFT}>{escaped(key)}</th><td {_LEFT}>{escaped(text)}</td></tr>" for key, text in rows)
    return f'<table class="rows">{"".join(cells)}</table>'


def table_html(table: Table) -> str:
    columns = table.filled

    def line(tag: str, texts: Sequence[str]) -> str:
        cells = (
            f"<{tag} {_LEFT if column.words else _RIGHT}>{escaped(text)}</{tag}>"
            for column, text in zip(columns, texts, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line("td", row) for row in zip_longest(*(c.cells for c in columns), fillvalue=""))
    head = line("th", [column.heading for column in columns])
    return (
        f'<div class="table"><p><b>{escaped(table.title)}</b></p>'
        f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>"
    )


def notebook_html(data: Mapping[str, Any], failure: str | None) -> str:
    """The summary and the spectrum, with the orbitals and atoms folded away."""
    rows = [("FAILED", failure)] if failure else []
    parts = [rows_html(rows + summary_rows(data) + remark_rows(data))]
    parts += map(table_html, spectrum_tables(data) + property_tables(data))
    if folded := "".join(map(table_html, orbital_tables(data) + population_tables(data))):
        parts.append(f"<details><summary>Orbitals and atoms</summary>{folded}</details>")
    return f"<div>{''.join(parts)}</div>"

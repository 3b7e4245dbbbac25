"""The markup of notebooks, for pages that plugins write."""

from collections.abc import Sequence

from flagcore.protocols.sections import Table
from flagcore.results.markup import escaped, rows_html, table_html


def as_html(item: str | Table | Sequence[tuple[str, str]]) -> str:
    """A text, a table, or rows of a keyword and a text. All text is escaped, and fit for an attribute too."""
    if isinstance(item, str):
        return escaped(item)
    return table_html(item) if isinstance(item, Table) else rows_html(item)

"""What a property shows. The terminal, the report and the writers need to know only these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from flagcore.base.linalg import Array


@dataclass(frozen=True)
class Column:
    """Texts under a heading. Numbers are aligned on the right, and `words` on the left.

    A `ranked` list, with ", " between its items, may lose the last ones on a narrow terminal.
    """

    heading: str
    cells: Sequence[str]
    words: bool = False
    ranked: bool = False


@dataclass(frozen=True)
class Table:
    """It is shown in the terminal, in notebooks and in the report."""

    title: str
    columns: Sequence[Column]

    @property
    def filled(self) -> list[Column]:
        """The columns that have something to say."""
        return [column for column in self.columns if any(column.cells)]


@dataclass(frozen=True)
class Curve:
    """Points that are joined by a line, marked, or drawn as sticks from zero."""

    label: str
    x: Sequence[float] | Array
    y: Sequence[float] | Array
    style: Literal["line", "points", "sticks"] = "line"


@dataclass(frozen=True)
class Plot:
    """Curves on common axes, in the report."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]


@dataclass(frozen=True)
class OrbitalSet:
    """Any orbitals, with a label and an occupation each. They are drawn in the report and go to orbital files.

    `name` becomes part of the names of those. `coefficients` has shape (n_ao, n), in the host's basis.
    """

    name: str
    title: str
    coefficients: Array
    labels: Sequence[str]
    occupations: Sequence[float] | Array


Section = Table | Plot | OrbitalSet

"""The plots that properties declare."""

from typing import Any

import numpy as np

from flagcore import Plot
from flagcore_report.figures import legend


def draw_plot(plot: Plot, axes: Any) -> None:
    """No text is read as a formula."""
    entries = {}
    for index, curve in enumerate(plot.curves):
        x, y, colour = np.asarray(curve.x), np.asarray(curve.y), f"C{index}"
        if curve.style == "sticks":
            drawn = axes.vlines(x, 0, y, color=colour)
        else:
            (drawn,) = axes.plot(x, y, "-" if curve.style == "line" else "o", color=colour, markersize=4)
        entries[curve.label] = drawn
    axes.set_title(plot.title, fontsize=10, parse_math=False)
    axes.set_xlabel(plot.x_label, parse_math=False)
    axes.set_ylabel(plot.y_label, parse_math=False)
    legend(axes, {label: drawn for label, drawn in entries.items() if label})

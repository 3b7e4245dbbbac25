"""Matplotlib's figures, which are imported only when something is drawn."""

from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

from flagcore import Array, InputError

Panel = Callable[[Any], None]
"""Draws one plot into the axes that it is given."""
PANEL = (4.6, 3.4)
"""Its width and height, in inches."""

_MISSING = "plots need Matplotlib; install flagcore with the extra 'plot'"


def new_figure(width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError(_MISSING) from None
    return Figure(figsize=(width, height), layout="constrained")


def image(figure: Any, kind: str = "png", dpi: int = 110) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def png(pixels: Array) -> bytes:
    """The file for rows of red, green and blue between 0 and 1, from the bottom up."""
    try:
        from matplotlib.image import imsave
    except ImportError:
        raise InputError(_MISSING) from None
    buffer = BytesIO()
    imsave(buffer, pixels[::-1].copy(), format="png")
    return buffer.getvalue()


def legend(axes: Any, entries: Mapping[str, Any]) -> None:
    """Name the lines, if there are several. A dollar sign in a name is no formula."""
    if len(entries) > 1:
        for text in axes.legend(list(entries.values()), list(entries), fontsize=8).get_texts():
            text.set_parse_math(False)

"""`flagcore plot` and `flagcore report`."""

from pathlib import Path

from flagcore import (
    CalculationError,
    CommandContext,
    InputError,
    StoredResult,
    check_writable,
    write_file,
)
from flagcore_report.damage import refusing_damage
from flagcore_report.figures import image
from flagcore_report.page import report_page
from flagcore_report.plots import overview

_PICTURES = ("png", "svg", "pdf")


def write_drawing(context: CommandContext, plotting: bool) -> None:
    names = context.arguments.results
    path = context.arguments.output or Path("result" if names[0] == "-" else names[0]).with_suffix(
        ".png" if plotting else ".html"
    )
    try:
        if path.resolve() in [Path(name).resolve() for name in names]:
            raise InputError(f"{path} would overwrite the result")
        if plotting and path.suffix[1:].lower() not in _PICTURES:
            raise InputError(f"the name of a plot must end in one of: {', '.join(_PICTURES)}")
        check_writable(path)
        write_file(path, _drawn(names, path.suffix[1:].lower() if plotting else None))
    except OSError as error:
        raise CalculationError(f"cannot write {path}: {error.strerror}") from None
    context.say(f"wrote {path}")


def _drawn(names: list[str], picture: str | None) -> bytes:
    with refusing_damage():
        files = {name: StoredResult.read(name) for name in names}
        return (
            image(overview(files), picture)
            if picture
            else report_page(files[names[0]]).encode(errors="replace")
        )

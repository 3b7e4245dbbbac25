"""Where the outputs of `flagcore run` and `optimize` go, without overwriting what should be kept."""

import argparse
import glob
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, count
from pathlib import Path

from flagcore.base.errors import InputError
from flagcore.cli.streams import result_stream
from flagcore.cli.task import NOT_REACHED, Answer
from flagcore.cli.terminal import complain
from flagcore.io.atomic import check_writable, write_text
from flagcore.paths.scans import numbered
from flagcore.protocols.registry import registry


@dataclass(frozen=True)
class Destination:
    """The result goes to standard output where it has no path. `minima` and `rescue` are stems of files."""

    result: Path | None = None
    orbitals: Mapping[str, Path] = field(default_factory=dict)
    minima: Path | None = None
    checkpoint: Path | None = None
    rescue: Path = Path("flagcore")
    trajectory: Path | None = None
    geometry: Path | None = None

    @property
    def paths(self) -> list[Path]:
        first_minimum = self.minima and _minimum_path(self.minima, 1)
        paths = self.result, *self.orbitals.values(), first_minimum, self.checkpoint
        return [path for path in (*paths, self.trajectory, self.geometry) if path]

    def existing_paths(self, numbered_too: bool) -> list[Path]:
        """The files that may get replaced, with those of all minima, and perhaps of all points of a scan."""
        families = [_minimum_path(self.minima, 1)] if self.minima else []
        if numbered_too:
            families += [numbered(path, 1) for path in (*self.orbitals.values(), self.checkpoint) if path]
        patterns = [(f.parent, f"{glob.escape(f.stem[:-1])}[0-9]*{glob.escape(f.suffix)}") for f in families]
        others = [path for folder, pattern in patterns for path in folder.glob(pattern)]
        return [path for path in (*self.paths, *others) if path.is_file()]


def _orbital_files(arguments: argparse.Namespace) -> dict[str, Path]:
    """Paths by format."""
    files = {"molden": arguments.molden} if arguments.molden else {}
    for text in arguments.write:
        name, _, path = text.partition("=")
        if not path or name.lower() in files:
            raise InputError(f"--write takes FORMAT=FILE, with each format once, not {text!r}")
        files[name.lower()] = Path(path)
    return files


def _checkpoint(arguments: argparse.Namespace) -> Path | None:
    named = Path(arguments.restart) if arguments.restart else None
    if named and arguments.checkpoint and named.resolve() != arguments.checkpoint.resolve():
        raise InputError(
            "--restart and --checkpoint name different files; a run goes on in the one that it read"
        )
    if named and not (named.exists() or numbered(named, 1).exists()):
        raise InputError(f"there is no checkpoint {named}")
    if arguments.restart is not None and not (named or arguments.checkpoint):
        raise InputError("--restart needs a file, or --checkpoint")
    return named or arguments.checkpoint


def destinations(arguments: argparse.Namespace) -> list[Destination]:
    """One for each input. With several inputs, the paths name folders."""
    taken = _read_files(arguments)
    found, files, checkpoint = [], _orbital_files(arguments), _checkpoint(arguments)
    suffixes = {name: registry().create("writer", name).suffix for name in files}

    def own(path: Path | None, name: str) -> Path | None:
        return _inside(path, name) if len(arguments.inputs) > 1 else path

    for stem in (Path(path).stem if path != "-" else "stdin" for path in arguments.inputs):
        result = own(arguments.output, f"{stem}.result.json")
        orbitals = {name: own(path, stem + suffixes[name]) or path for name, path in files.items()}
        beside = result.parent if result and not (result.exists() and not result.is_file()) else Path()
        found.append(
            Destination(
                result, orbitals, _inside(arguments.minima, stem), own(checkpoint, f"{stem}.h5"), beside / stem
            )
        )
        _claim(found[-1], taken)
    return found


def with_geometries(place: Destination, arguments: argparse.Namespace) -> Destination:
    """With the trajectory and the final geometry of an optimisation.

    By default they are named after the result or the checkpoint, and so are replaced along with it. Otherwise
    they are named after the input, which other jobs share, and take a name that is free.
    """
    owners = [
        path for path in (place.result, place.checkpoint) if path and (path.is_file() or not path.exists())
    ]
    stem = owners[0].with_name(owners[0].stem.removesuffix(".result") or "flagcore") if owners else place.rescue
    names = (
        [Path(f"{stem}{f'-{n}' * (n > 1)}.{kind}.xyz") for kind in ("trajectory", "final")] for n in count(1)
    )
    trajectory, final = next(pair for pair in names if owners or not any(path.exists() for path in pair))
    place = replace(place, trajectory=arguments.trajectory or trajectory, geometry=arguments.final or final)
    _claim(place, _read_files(arguments))
    return place


def _read_files(arguments: argparse.Namespace) -> dict[Path, str]:
    files = {Path(path).resolve(): "the input" for path in arguments.inputs}
    return files | ({arguments.config.resolve(): "the config file"} if arguments.config else {})


def _claim(place: Destination, taken: dict[Path, str]) -> None:
    """Add its paths to those that are `taken`, or refuse them."""
    for path in place.paths:
        if path.resolve() in taken:
            raise InputError(f"{path} would overwrite {taken[path.resolve()]}")
        check_writable(path)
        taken[path.resolve()] = "another output"


def deliver(answer: Answer, destination: Destination, prefix: str = "") -> int:
    """Write all that there is, say what went wrong, and return the exit status."""
    path, message = destination.result, answer.message
    if path and answer.cut_short and _holds_a_result(path, whole=True):
        destination = _set_aside(destination, path)
        path, message = destination.result, f"{message} ({path} is left as it was; see {destination.result})"
    if path and answer.energy is None and _holds_a_result(path):
        path, message = None, f"{message} ({path} is left as it was)"
    if message:
        complain(prefix + message)
    written = path is None or _write(path, answer.result)
    if not written or (path is None and not result_stream().isatty()):
        written &= _print(answer.result)
    if answer.geometry and destination.geometry:
        written &= _write(destination.geometry, answer.geometry)
    for name, text in answer.orbitals.items():
        written &= _write(destination.orbitals[name], text)
    for number, texts in enumerate(answer.points, 1):
        for name, text in texts.items():
            written &= _write(numbered(destination.orbitals[name], number), text)
    if answer.rescue:
        names = (Path(f"{destination.rescue}.interrupted{f'-{n}' * (n > 1)}.molden") for n in count(1))
        asked = [path for name, path in destination.orbitals.items() if name == "molden"]
        if _write(rescue := next(name for name in chain(asked, names) if not name.exists()), answer.rescue):
            complain(f"{prefix}the best orbitals so far are in {rescue}")
    if destination.minima:
        for rank, text in enumerate(answer.minima, 1):
            written &= _write(_minimum_path(destination.minima, rank), text)
    return answer.status or (0 if written else NOT_REACHED)


def _inside(folder: Path | None, name: str) -> Path | None:
    if folder is None:
        return None
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None
    return folder / name


def _minimum_path(stem: Path, rank: int) -> Path:
    return stem.with_name(f"{stem.name}.minimum-{rank}.molden")


def _set_aside(place: Destination, result: Path) -> Destination:
    """With names that are free, for the points of a scan that did not reach its end."""

    def tagged(path: Path, number: int) -> Path:
        return path.with_name(f"{path.stem}.incomplete{f'-{number}' * (number > 1)}{path.suffix}")

    places = (
        Destination(tagged(result, n), {name: tagged(path, n) for name, path in place.orbitals.items()})
        for n in count(1)
    )
    return next(each for each in places if not each.existing_paths(numbered_too=True))


def _holds_a_result(path: Path, whole: bool = False) -> bool:
    """Whether the file has anything in it but the message of an earlier run that came to nothing.

    For a `whole` result, a scan that ends with such a message does not count either.
    """
    if not path.is_file() or not path.stat().st_size:
        return False
    try:
        earlier = json.loads(path.read_bytes())
        earlier = earlier[-1] if whole and isinstance(earlier, list) else earlier
        return earlier["success"] is not False or bool(earlier["extras"])
    except (OSError, ValueError, LookupError, TypeError):
        return True


def _write(path: Path, text: str) -> bool:
    try:
        write_text(path, text)
    except OSError as error:
        complain(f"cannot write {path}: {error.strerror}")
        return False
    return True


def _print(text: str) -> bool:
    try:
        print(text, end="", file=result_stream(), flush=True)
    except OSError as error:
        complain(f"cannot write to standard output: {error.strerror}")
        return False
    return True

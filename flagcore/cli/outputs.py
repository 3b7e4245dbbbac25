"""Where the outputs of `flagcore run` and `optimize` go, without overwriting what should be kept."""

import argparse
import glob
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count, product
from pathlib import Path

from flagcore.base.errors import InputError
from flagcore.cli.streams import result_stream
from flagcore.cli.task import NOT_REACHED, Answer
from flagcore.cli.terminal import complain
from flagcore.io.atomic import check_writable, write_bytes
from flagcore.paths.scans import numbered
from flagcore.protocols.registry import registry
from flagcore.results.writing import tagged


@dataclass(frozen=True)
class Destination:
    """The result goes to standard output where it has no path. `minima` and `rescue` are stems of files.

    The `others` are those of a plugin's command.
    """

    result: Path | None = None
    orbitals: Mapping[str, Path] = field(default_factory=dict)
    minima: Path | None = None
    checkpoint: Path | None = None
    rescue: Path = Path("flagcore")
    others: Mapping[str, Path] = field(default_factory=dict)

    @property
    def paths(self) -> list[Path]:
        first_minimum = self.minima and _minimum_path(self.minima, 1)
        paths = self.result, *self.orbitals.values(), first_minimum, self.checkpoint
        return [path for path in (*paths, *self.others.values()) if path]

    def existing_paths(self, numbered_too: bool, properties: Sequence[str] = ()) -> list[Path]:
        """The files that may get replaced, with those of minima and `properties`, and perhaps of a scan."""
        families = [_minimum_path(self.minima, 1)] if self.minima else []
        if numbered_too:
            families += [numbered(path, 1) for path in (*self.orbitals.values(), self.checkpoint) if path]
        patterns = [(f.parent, f"{glob.escape(f.stem[:-1])}[0-9]*{glob.escape(f.suffix)}") for f in families]
        patterns += [
            (f.parent, f"{glob.escape(f.stem)}{point}.{glob.escape(name)}.*{glob.escape(f.suffix)}")
            for f, name, point in product(self.orbitals.values(), properties, ("", ".point-*"))
        ]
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

    for stem in ((Path(path).stem or "flagcore") if path != "-" else "stdin" for path in arguments.inputs):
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


def with_others(
    place: Destination, arguments: argparse.Namespace, files: Mapping[str, Path | None]
) -> Destination:
    """With the `files` of a `JobCommand`.

    By default they are named after the result or the checkpoint, and so are replaced along with it. Otherwise
    they are named after the input, which other jobs share, and take a name that is free.
    """
    owners = [
        path for path in (place.result, place.checkpoint) if path and (path.is_file() or not path.exists())
    ]
    stem = owners[0].with_name(owners[0].stem.removesuffix(".result") or "flagcore") if owners else place.rescue
    names = ({end: Path(f"{stem}{f'-{n}' * (n > 1)}.{end}") for end in files} for n in count(1))
    free = next(each for each in names if owners or not any(path.exists() for path in each.values()))
    place = replace(place, others={end: files[end] or free[end] for end in files})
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
    for number, files in enumerate([answer.orbitals, *answer.points]):
        for name, by_tag in files.items():
            main = numbered(destination.orbitals[name], number) if number else destination.orbitals[name]
            # A device, such as standard output, has no place beside it.
            for tag in by_tag if main.is_file() or not main.exists() else [""]:
                written &= _write(tagged(main, tag), by_tag[tag])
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

    tags = (f"incomplete{f'-{number}' * (number > 1)}" for number in count(1))
    places = (
        Destination(tagged(result, tag), {name: tagged(path, tag) for name, path in place.orbitals.items()})
        for tag in tags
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


def _write(path: Path, contents: str | bytes) -> bool:
    try:
        write_bytes(path, contents.encode() if isinstance(contents, str) else contents)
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

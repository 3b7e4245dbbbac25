"""`flagcore cube`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from flagcore import Array, CalculationError, CommandContext, InputError, OrbitalSet, check_writable, write_file
from flagcore_report.cube_format import cube_text
from flagcore_report.damage import refusing_damage
from flagcore_report.grid import Grid, enclosing_box
from flagcore_report.orbital_file import OrbitalFile, numbered_orbitals

_MOST_POINTS = 30_000_000
"""In a file, which then has 400 MB; and in all the cubes that are held at a time."""
_FOR_ALL = "take the Molden file of the run (--molden)"


@dataclass(frozen=True)
class _Cube:
    """One orbital; or with `occupations`, the density of several."""

    name: str
    title: str
    orbitals: Array
    occupations: Array | None = None

    def of(self, values: Array) -> Array:
        """From the values of its orbitals, in columns."""
        return values[:, 0].copy() if self.occupations is None else np.asarray(values**2 @ self.occupations)


def write_cubes(context: CommandContext) -> None:
    arguments = context.arguments
    source = Path(arguments.source)
    folder = arguments.output or source.parent
    try:
        if arguments.source == "-":
            raise InputError("cube files are named after their source, which cannot be standard input")
        if not 0 < arguments.spacing < np.inf:
            raise InputError(f"--spacing must be a positive length, not {arguments.spacing}")
        file = numbered_orbitals(arguments.source)
        cubes = [] if arguments.property is None else list(_property_orbitals(file, arguments.property, source))
        if not cubes or arguments.orbitals is not None:
            cubes += _orbitals(file, arguments.orbitals, source)
        if arguments.density:
            cubes.append(_density(file, source))
        grid = _grid(file, cubes, arguments.spacing)
        paths = [folder / f"{source.stem.removesuffix('.result')}.{cube.name}.cube" for cube in cubes]
        _prepare(folder, paths, [source, *file.companions])
        for path, cube, values in zip(paths, cubes, _fields(file, cubes, grid), strict=True):
            text = cube_text(
                cube.title, file.symbols, file.ghosts, file.basis, grid.corner, grid.spacing, values
            )
            write_file(path, text)
            context.say(f"wrote {path}: {cube.title}")
    except OSError as error:
        raise CalculationError(f"cannot write in {folder}: {error.strerror}") from None


def _orbitals(file: OrbitalFile, wanted: str | None, source: Path) -> Iterator[_Cube]:
    if wanted is None and not file.active:
        raise InputError(f"{source} does not tell its active or frontier orbitals; give --orbitals")
    held, numbers = sorted({number for each in file.sets for number in each.numbers}), set[int]()
    for span in [file.active] if wanted is None else map(_span, wanted.split(",")):
        if (missing := next((number for number in span if number not in held), None)) is not None:
            advice = "" if file.whole else f"; for the others, {_FOR_ALL}"
            only = f"{held[0]}-{held[-1]}" if held[1:] else held[0]
            raise InputError(f"{source} has no orbital {missing}, only {only}{advice}")
        numbers.update(span)
    for each in file.sets:
        for column, number in enumerate(each.numbers):
            if number in numbers:
                name = f"orbital {number} {each.spin}".strip()
                occupation = "" if each.occupations is None else f", occupation {each.occupations[column]:z.4f}"
                yield _Cube(name.replace(" ", "-"), name + occupation, each.coefficients[:, [column]])


def _property_orbitals(file: OrbitalFile, name: str, source: Path) -> Iterator[_Cube]:
    if not file.result:
        raise InputError(f"--property needs a result of flagcore in a Gaussian basis, and {source} is none")
    with refusing_damage():
        if failure := (file.result.data.get("properties") or {}).get(name, {}).get("error"):
            raise InputError(f"the property '{name}' of {source} failed: {failure}")
        sets = {
            key: found
            for key, sections in file.result.sections().items()
            if (found := [each for each in sections if isinstance(each, OrbitalSet) and each.labels])
        }
        if name not in sets:
            others = f", only of: {', '.join(sets)}" if sets else ""
            raise InputError(f"{source} has no orbitals of a property '{name}'{others}")
        # The file's whole wavefunction may order and scale the same functions in another way.
        change = np.linalg.solve(file.basis.standard, file.result.shown_orbitals()[0].standard)
    for each in sets[name]:
        for column, (label, occupation) in enumerate(zip(each.labels, each.occupations, strict=True)):
            # These words come from the file, and must not lead to another folder or break the title's line.
            stem = ".".join(
                re.sub(r"[^\w+-]+", "-", word[:60]) for word in (name, each.name, f"{column + 1} {label}")
            )
            title = " ".join(f"{each.name} {label}, occupation {occupation:z.4f}".split())
            yield _Cube(stem, title.encode(errors="replace").decode(), change @ each.coefficients[:, [column]])


def _span(word: str) -> range:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", word)
    if not (match and (span := range(int(match[1]), int(match[2] or match[1]) + 1))):
        raise InputError(f"--orbitals takes numbers and rising ranges, such as 5,8-10, not {word[:40]!r}")
    return span


def _density(file: OrbitalFile, source: Path) -> _Cube:
    if not file.whole:
        raise InputError(f"the density needs all occupied orbitals, and {source} has only a few; {_FOR_ALL}")
    known = [each.occupations for each in file.sets if each.occupations is not None]
    if not known:
        raise InputError(f"{source} does not say which orbitals are occupied, so it has no density")
    occupations, orbitals = np.concatenate(known), np.hstack([each.coefficients for each in file.sets])
    filled = occupations != 0
    return _Cube(
        "density", f"density of {occupations.sum():.5g} electrons", orbitals[:, filled], occupations[filled]
    )


def _grid(file: OrbitalFile, cubes: Sequence[_Cube], spacing: float) -> Grid:
    """One for all cubes, so that a viewer can combine them."""
    orbitals = np.hstack([cube.orbitals for cube in cubes])
    low, high = enclosing_box(file.basis, orbitals, np.eye(3))
    if spacing < (finest := (np.prod(high - low) / _MOST_POINTS) ** (1 / 3)):
        raise InputError(
            f"the grid would have over {_MOST_POINTS // 10**6} million points; "
            f"give a --spacing of {np.ceil(100 * finest) / 100:g} or more"
        )
    # The file gives lengths to six decimals, and an error in the step would add up along an axis.
    return Grid.filling(low, high, np.eye(3), round(spacing, 6))


def _prepare(folder: Path, paths: Sequence[Path], inputs: Sequence[Path]) -> None:
    if twice := [path for path, count in Counter(paths).items() if count > 1]:
        raise InputError(f"two orbitals would both be written to {twice[0]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None
    for path in paths:
        if path.resolve() in [each.resolve() for each in inputs]:
            raise InputError(f"{path} would overwrite the input")
        check_writable(path)


def _fields(file: OrbitalFile, cubes: Sequence[_Cube], grid: Grid) -> Iterator[Array]:
    """The values of each cube. As many as fit in memory share one pass over the basis functions."""
    together = max(_MOST_POINTS // prod(grid.shape), 1)
    for start in range(0, len(cubes), together):
        batch = cubes[start : start + together]
        edges = np.cumsum([cube.orbitals.shape[1] for cube in batch])[:-1]
        blocks = [
            [cube.of(own) for cube, own in zip(batch, np.split(block, edges, axis=1), strict=True)]
            for block in grid.values(file.basis, np.hstack([cube.orbitals for cube in batch]))
        ]
        yield from (np.concatenate(parts).reshape(grid.shape) for parts in zip(*blocks, strict=True))

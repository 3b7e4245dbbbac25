"""Reading a file, in the one place where that happens."""

import codecs
import os
import re
import sys
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

from flagcore.base.errors import InputError
from flagcore.base.limits import MAX_FILE_BYTES
from flagcore.base.text_numbers import parse_number

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_AN_ATOM = r"\s*@?[A-Za-z][-\w():]{0,15}(\s+[-+]?[0-9.]+([eE][-+]?[0-9]+)?){3}\s*(;|$)"
_NEXT_ATOM = r";(?=[ \t]*@?[A-Za-z][-\w():]{0,15}[ \t,]+[-+]?\.?[0-9])"


@dataclass(frozen=True)
class InputFile:
    """A file as a reader gets it. `name` is for messages, and `path` is None for standard input."""

    name: str
    data: bytes = field(repr=False)
    path: Path | None = None
    companions: list[Path] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def open(cls, path: str | Path) -> Self:
        try:
            with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
                too_large = (size := os.fstat(file.fileno()).st_size) > MAX_FILE_BYTES
                # Python sets aside all the memory that is asked for, and a pipe has no size.
                data = b"" if too_large else file.read(size + 1 if size else MAX_FILE_BYTES + 1)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
        if too_large or len(data) > MAX_FILE_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
        return cls("standard input", data) if path == "-" else cls(str(path), data, Path(path))

    @cached_property
    def text(self) -> str:
        """In whatever encoding it was saved, with plain newlines."""
        data = self.data
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
        if encoding == "utf-8-sig" and b"\0" in data[:2]:
            encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            # Code pages differ only in comments and names: everything that is parsed is ASCII.
            text = data.decode("cp1252", errors="replace")
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

    def beside(self, *names: str) -> Self | None:
        """The first of these files that lies in the same folder, in any letter case."""
        if self.path is None:
            return None
        present = {
            entry.name.lower(): entry
            for entry in sorted(self.path.parent.glob("*"), reverse=True)
            if entry.is_file()
        }
        found = [present[name.lower()] for name in names if name.lower() in present][:1]
        self.companions.extend(found)
        if not found:
            return None
        companion = self.open(found[0])
        vars(companion).update(companions=self.companions)  # what lies beside that is read for this file too
        return companion

    def number(self, word: str, line: int) -> float:
        """A finite number, as people and Fortran write them; or an InputError that names the line."""
        return parse_number(word, f"{self.name}, line {line}")


def text_or_file(source: str | os.PathLike[str]) -> InputFile:
    """A string of several lines, or one that begins with a whole atom, is the content. Any other is a path."""
    if isinstance(source, str) and ("\n" in source or re.match(_AN_ATOM, source)):
        # PySCF's users part atoms by semicolons, which here would part columns and hide all but the first.
        return InputFile("the XYZ text", re.sub(_NEXT_ATOM, "\n", source).encode(errors="replace"))
    return InputFile.open(os.fspath(source))


def read_text(path: str | Path) -> str:
    return InputFile.open(path).text

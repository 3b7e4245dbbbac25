"""Reading and writing text, in the one place where that happens."""

import codecs
import json
import os
import sys
import tempfile
import tomllib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from flagcore.errors import InputError
from flagcore.io.text_numbers import parse_number

_MAX_BYTES = 2**29
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class InputFile:
    """A file as a reader gets it. `name` is for messages, and `path` is None for standard input."""

    name: str
    data: bytes = field(repr=False)
    path: Path | None = None

    @classmethod
    def open(cls, path: str | Path) -> Self:
        try:
            with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
                data = file.read(_MAX_BYTES + 1)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
        if len(data) > _MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {_MAX_BYTES // 2**20} MiB")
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
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def beside(self, *names: str) -> Self | None:
        """The first of these files that lies in the same folder, in any letter case."""
        if self.path is None:
            return None
        present = {
            entry.name.lower(): entry
            for entry in sorted(self.path.parent.glob("*"), reverse=True)
            if entry.is_file()
        }
        return next((self.open(present[name.lower()]) for name in names if name.lower() in present), None)

    def number(self, word: str, line: int) -> float:
        """A finite number, as people and Fortran write them; or an InputError that names the line."""
        return parse_number(word, f"{self.name}, line {line}")


def read_text(path: str | Path) -> str:
    return InputFile.open(path).text


def parse_json(text: str, name: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if len(set(keys)) < len(keys):
            raise InputError(f"{name} gives the key '{next(k for k in keys if keys.count(k) > 1)}' twice")
        return dict(pairs)

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}"
        ) from None
    except RecursionError:
        raise InputError(f"{name} is nested too deeply") from None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{name} is nested too deeply") from None


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    if not _is_device(path):
        try:
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_text(path: Path, text: str) -> None:
    """Replace the file in one step, so that a failure leaves an earlier one whole."""
    if _is_device(path):
        path.write_text(text, encoding="utf-8")
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()

"""Reading and writing text, in the one place where that happens."""

import codecs
import glob
import json
import os
import sys
import tempfile
import tomllib
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from flagcore.errors import InputError
from flagcore.io.text_numbers import parse_number
from flagcore.limits import MAX_FILE_BYTES, MAX_NESTING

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
    companions: list[Path] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def open(cls, path: str | Path) -> Self:
        try:
            with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
                too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
                data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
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
        return self.open(found[0]) if found else None

    def number(self, word: str, line: int) -> float:
        """A finite number, as people and Fortran write them; or an InputError that names the line."""
        return parse_number(word, f"{self.name}, line {line}")


def read_text(path: str | Path) -> str:
    return InputFile.open(path).text


def parse_json(text: str, name: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            raise InputError(
                f"{name} gives the key '{Counter(key for key, _ in pairs).most_common(1)[0][0]}' twice"
            )
        return table

    try:
        return _shallow(json.loads(text, object_pairs_hook=without_repeats), name)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}"
        ) from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    except RecursionError:
        raise _too_deep(name) from None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    try:
        return dict(_shallow(tomllib.loads(text), name))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {error}") from None
    except RecursionError:
        raise _too_deep(name) from None


def _shallow(document: Any, name: str) -> Any:
    level = [document]
    for _ in range(MAX_NESTING):
        inner = (
            node.values() if isinstance(node, dict) else node for node in level if isinstance(node, dict | list)
        )
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise _too_deep(name)
    return document


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested more deeply than the limit of {MAX_NESTING}")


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
    write_bytes(path, text.encode())


def write_bytes(path: Path, data: bytes) -> None:
    """Replace the file in one step, so that a failure leaves an earlier one whole."""
    if _is_device(path):
        path.write_bytes(data)
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(path: Path) -> None:
    """Those that a run left behind, which was killed while it wrote this file."""
    for draft in path.resolve().parent.glob(f".{glob.escape(path.resolve().name)}.[0-9]*.part"):
        draft.unlink(missing_ok=True)


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()

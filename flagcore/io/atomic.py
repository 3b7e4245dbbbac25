"""Writing a file so that no failure damages an earlier one."""

import glob
import os
import tempfile
from pathlib import Path

from flagcore.base.errors import InputError


def check_writable(path: Path) -> None:
    """Raise the `InputError` that `write_file` would, before the work for the file is done."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    if not _is_device(path):
        try:
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_file(path: str | Path, contents: str | bytes) -> None:
    """Write in one step, so that a failure leaves an earlier file whole. A bad path is an `InputError`."""
    check_writable(Path(path))
    write_bytes(Path(path), contents.encode() if isinstance(contents, str) else contents)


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

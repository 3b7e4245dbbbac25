"""Trees of plain values in an HDF5 file that shows any damage. No object is ever stored, and no code.

Arrays are datasets, and the rest is JSON in the dataset "tree". The user block has a SHA-256 of what follows.
"""

import hashlib
import json
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from flagcore.base.errors import InputError

MARK = b"flagcore checkpoint, sha256 "
_USER_BLOCK = 512


def is_plain(value: Any, whole: bool = False) -> bool:
    """Whether it can be stored. Unless it must come back `whole`, a function can, as None."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_plain(item, whole) for key, item in value.items())
    if isinstance(value, tuple | list):
        return not (whole and hasattr(value, "_fields")) and all(is_plain(item, whole) for item in value)
    if isinstance(value, np.ndarray | np.generic):
        # A subclass has attributes that a dataset would lose.
        return value.dtype.kind in "biuf" and not (whole and hasattr(value, "__dict__"))
    return value is None or isinstance(value, str | int | float) or (callable(value) and not whole)


def encode(tree: dict[str, Any]) -> bytes:
    import h5py

    buffer = BytesIO()
    with h5py.File(buffer, "w", userblock_size=_USER_BLOCK) as file:

        def stored(value: Any, path: str) -> Any:
            if isinstance(value, np.ndarray):
                file[path] = value
                return {"@": path}
            if isinstance(value, dict):
                return {key: stored(item, f"{path}/{key}") for key, item in value.items()}
            if isinstance(value, tuple | list):
                return [stored(item, f"{path}/{index}") for index, item in enumerate(value)]
            return None if callable(value) else value.item() if isinstance(value, np.generic) else value

        file.attrs["format_version"] = tree["format_version"]
        file["tree"] = json.dumps(stored(tree, "arrays"))
    body = buffer.getvalue()[_USER_BLOCK:]
    return _header(body) + body


def decode(path: Path) -> dict[str, Any]:
    """Sequences come back as tuples."""
    try:
        with path.open("rb") as stream:
            header = stream.read(_USER_BLOCK)
            body = stream.read() if header.startswith(MARK) else None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if body is None:
        raise InputError(f"{path} is not a checkpoint of flagcore, or its start is damaged")
    return decode_bytes(header + body, str(path))


def decode_bytes(data: bytes, name: str) -> dict[str, Any]:
    import h5py

    if data[:_USER_BLOCK] != _header(data[_USER_BLOCK:]):
        raise InputError(f"the checkpoint {name} is damaged: it is cut short, or was changed")
    with h5py.File(BytesIO(data)) as file:

        def restored(value: Any) -> Any:
            if isinstance(value, dict):
                return (
                    file[value["@"]][()]
                    if "@" in value
                    else {key: restored(item) for key, item in value.items()}
                )
            return tuple(map(restored, value)) if isinstance(value, list) else value

        return dict(restored(json.loads(file["tree"][()])))


def _header(body: bytes) -> bytes:
    return (MARK + hashlib.sha256(body).hexdigest().encode()).ljust(_USER_BLOCK)

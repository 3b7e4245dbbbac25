"""A lock on a checkpoint, which the system lifts when its process ends in any way."""

import errno
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flagcore.base.errors import InputError

# A POSIX lock works over NFS and passes to no forked worker, but it does not tell a process's threads apart.
_held: set[tuple[int, Path]] = set()
_guard = threading.Lock()


@contextmanager
def locked(checkpoint: str | Path | None) -> Iterator[None]:
    """Refuse a checkpoint that another run is using. The lock is on a file beside it, as it gets replaced."""
    if checkpoint is None:
        yield
        return
    target = Path(checkpoint).resolve()
    path = target.parent / f".{target.name}.lock"
    with _guard:
        if (key := (os.getpid(), path)) in _held:
            raise _in_use(checkpoint, "this process")
        descriptor = _acquire(path, checkpoint)
        _held.add(key)
    try:
        yield
    finally:
        with _guard:
            _held.discard(key)
            with suppress(OSError):
                path.unlink()
            os.close(descriptor)


def _acquire(path: Path, checkpoint: str | Path) -> int:
    import fcntl

    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except OSError as error:
            raise InputError(f"cannot write {checkpoint}, or its lock: {error.strerror}") from None
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EAGAIN):
                return descriptor  # some clusters' file systems have no locks, and must still run jobs
            owner = os.read(descriptor, 200).decode(errors="replace")
            os.close(descriptor)
            raise _in_use(checkpoint, owner or "another process") from None
        # The run before may have ended, and removed the file, between the opening and the lock.
        if path.exists() and os.path.samestat(os.fstat(descriptor), path.stat()):
            with suppress(OSError):
                os.ftruncate(descriptor, 0)
                os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
            return descriptor
        os.close(descriptor)


def _in_use(checkpoint: str | Path, owner: str) -> InputError:
    return InputError(f"the checkpoint {checkpoint} is in use by another run ({owner}); wait, or name another")

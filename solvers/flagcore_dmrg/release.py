"""Which block2 is in use. Its module has no version, and a build from source has no package metadata."""

from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from importlib.util import find_spec
from pathlib import Path

_DISTRIBUTIONS = ("block2", "block2-mpi")


@cache
def release() -> str:
    """A label that differs between builds, which may not read each other's files."""
    spec = find_spec("block2")
    assert spec and spec.origin
    module = Path(spec.origin)
    for name in _DISTRIBUTIONS:
        with suppress(PackageNotFoundError):
            package = distribution(name)
            # A build that comes first on the path hides an installed one.
            if module.resolve().is_relative_to(Path(str(package.locate_file(""))).resolve()):
                return f"{name} {package.version}"
    return f"block2 of {module.stat().st_size} bytes"

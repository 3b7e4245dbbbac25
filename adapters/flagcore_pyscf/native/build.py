"""Compiles each C file of this folder to a library beside it.

Installing does so, and so does running this file.

It imports nothing from the package, whose dependencies are absent while a wheel is built.
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import zlib
from importlib.util import find_spec
from pathlib import Path

FOLDER = Path(__file__).parent
X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLAGS = ["-std=gnu11", "-O2", "-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=fast"]


def library_path(name: str) -> Path:
    """It carries a checksum of the sources, so that a library built from other ones is never loaded."""
    sources = [FOLDER / f"{name}.c", *sorted(FOLDER.glob("*.h"))]
    return FOLDER / f"lib{name}-{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}.so"


def compiler() -> list[str] | None:
    """The command in CC, or else the system's C compiler, or else that of the package ziglang."""
    command = shlex.split(os.environ.get("CC") or "cc")
    if shutil.which(command[0]):
        return command
    return [sys.executable, "-m", "ziglang", "cc"] if find_spec("ziglang") else None


def build() -> list[Path]:
    """The libraries that could be built. Each kernel has a slower substitute, so a failure is only reported."""
    command, built = compiler(), []
    for source in sorted(FOLDER.glob("*.c")):
        target = library_path(source.stem)
        for stale in set(FOLDER.glob(f"lib{source.stem}-*.so")) - {target}:
            stale.unlink()
        if command and not target.exists():
            flags = [*_FLAGS, *(["-mavx2", "-mfma"] if X86 else [])]
            subprocess.run([*command, *flags, str(source), "-o", str(target), "-lm"], check=False)
        if target.exists():
            built.append(target)
        else:
            print(f"{source.name} was not compiled; flagcore will use a slower substitute", file=sys.stderr)
    return built


if __name__ == "__main__":
    build()

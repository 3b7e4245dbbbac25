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
import tempfile
import zlib
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

FOLDER = Path(__file__).parent
X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLAGS = ["-std=gnu11", "-O2", "-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=fast"]
_LOAD = "import ctypes, sys; ctypes.CDLL(sys.argv[1])"


def kernel_names() -> list[str]:
    return sorted(source.stem for source in FOLDER.glob("*.c"))


def library_path(name: str) -> Path:
    """It carries a checksum of the sources, so that a library built from other ones is never loaded."""
    sources = [FOLDER / f"{name}.c", *sorted(FOLDER.glob("*.h"))]
    return FOLDER / f"lib{name}-{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}.so"


def failure_path(name: str) -> Path:
    """The file that says why the library is missing. pip hides what a successful build prints."""
    return library_path(name).with_suffix(".failed")


def compiler() -> list[str] | None:
    """The command in CC, or else the system's C compiler, if it is there."""
    with suppress(ValueError):  # an unclosed quote
        command = shlex.split(_compiler_name())
        return command if shutil.which(command[0]) else None
    return None


def _compiler_name() -> str:
    return os.environ.get("CC", "").strip() or "cc"


def zig() -> list[str] | None:
    """Left to itself, Zig uses every instruction of the processor at hand, which another node may lack."""
    return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"] if find_spec("ziglang") else None


def build() -> list[Path]:
    """For each kernel its library, or else the record of its failure, since each has a slower substitute."""
    for name in kernel_names():
        # In a folder that cannot be written, the kernels stay as they are.
        with suppress(OSError):
            _build(name)
    paths = (path for name in kernel_names() for path in (library_path(name), failure_path(name)))
    return [path for path in paths if path.exists()]


def complete() -> bool:
    return all(library_path(name).exists() for name in kernel_names())


def _build(name: str) -> None:
    target, reasons = library_path(name), []
    for stale in set(FOLDER.glob(f"lib{name}-*")) - {target}:
        stale.unlink()
    if target.exists():
        return
    for label, command in ((f"the compiler '{_compiler_name()}'", compiler()), ("Zig", zig())):
        fault = _compile(command, FOLDER / f"{name}.c", target) if command else "was not found"
        if fault is None:
            return
        reasons.append(f"{label} {fault}")
    print(f"{name}.c was not compiled: {'; '.join(reasons)}", file=sys.stderr)
    failure_path(name).write_text("; ".join(reasons), encoding="utf-8")


def _compile(command: list[str], source: Path, target: Path) -> str | None:
    """What went wrong, if anything. Only a whole library that loads gets the name `target`."""
    with tempfile.TemporaryDirectory(dir=FOLDER) as folder:
        output, flags = Path(folder, target.name), [*_FLAGS, *(["-mavx2", "-mfma"] if X86 else [])]
        try:
            compiled = _run([*command, *flags, str(source), "-o", str(output), "-lm"])
        except OSError as error:
            return f"could not be started ({error.strerror})"
        print(compiled.stdout, end="", file=sys.stderr)
        if compiled.returncode:
            lines = compiled.stdout.strip().splitlines() or [f"exit status {compiled.returncode}"]
            return f"failed ({_short(next((line for line in lines if 'error' in line.lower()), lines[0]))})"
        if not output.exists():
            return "made no library"
        # A signal means only that this processor lacks AVX2, and the one that runs the jobs may have it.
        if (loaded := _run([sys.executable, "-I", "-c", _LOAD, str(output)])).returncode > 0:
            return f"made a library that does not load ({_short(loaded.stdout.rpartition('.so: ')[2])})"
        output.replace(target)
    return None


def _run(command: list[str]) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace", check=False
    )


def _short(message: str) -> str:
    return " ".join(message.replace(f"{FOLDER}{os.sep}", "").split())[:200]


if __name__ == "__main__":
    build()
    sys.exit(not complete())

"""Optional C kernels: building, loading and calling them. Run as a script, it builds the C files named.

It imports only the standard library, since the package's dependencies are absent while a wheel is built.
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
from ctypes import CDLL, c_double, c_int64, c_void_p
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import Any

_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLAGS = ["-std=gnu11", "-O2", "-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=fast"]
_LOAD = "import ctypes, sys; ctypes.CDLL(sys.argv[1])"
_FIRST_GLIBC = {"x86_64": "2.2.5", "aarch64": "2.17"}
_RENEWED = ("exp", "exp2", "log", "log2", "pow")
"""glibc 2.29 gave these a second version, which the linker would choose and an older Linux lacks."""


class Kernel:
    """The library of a C file, which lies beside it. Its owner has a slower substitute for `purpose`."""

    def __init__(self, source: Path, purpose: str = "") -> None:
        self._source, self._purpose = source, purpose

    @property
    def available(self) -> bool:
        """False if it is not built, cannot run on this processor, or FLAGCORE_KERNELS is 0."""
        return not isinstance(self._library_or_reason, str)

    def notes(self) -> list[str]:
        """One sentence on why it is not available, or none."""
        loss = f"there is no compiled kernel for {self._purpose}, so runs give the same answers several times"
        return [] if self.available else [f"{loss} more slowly: {self._library_or_reason}"]

    def call(self, name: str, *arguments: Any) -> None:
        """Arrays go as pointers, integers as int64_t and floats as double. A return of 0 means no memory."""
        if not getattr(self._loaded, name)(*map(_argument, arguments)):
            raise MemoryError(f"no memory for the work arrays of {self._purpose}")

    def build(self) -> Path:
        """The library, or else a file that says why there is none: pip hides what a successful build prints."""
        target, failure, reasons = self._path, self._path.with_suffix(".failed"), []
        with suppress(OSError):  # in a folder that cannot be written, the kernel stays as it is
            for stale in set(target.parent.glob(f"lib{self._source.stem}-*")) - {target}:
                stale.unlink()
            for label, command in _compilers().items():
                if not target.exists():
                    reasons.append(f"{label} {_compile(command, self._source, target)}")
            if not target.exists():
                print(f"{self._source.name} was not compiled: {'; '.join(reasons)}", file=sys.stderr)
                failure.write_text("; ".join(reasons), encoding="utf-8")
        return target if target.exists() else failure

    @property
    def _path(self) -> Path:
        """It carries a checksum of the sources, so that a library built from other ones is never loaded."""
        sources = [self._source, *sorted(self._source.parent.glob("*.h"))]
        checksum = zlib.crc32(b"".join(path.read_bytes() for path in sources))
        return self._source.with_name(f"lib{self._source.stem}-{checksum:08x}.so")

    @property
    def _library_or_reason(self) -> CDLL | str:
        return "FLAGCORE_KERNELS is 0" if os.environ.get("FLAGCORE_KERNELS") == "0" else self._loaded

    @cached_property
    def _loaded(self) -> CDLL | str:
        features = getattr(import_module("numpy._core._multiarray_umath"), "__cpu_features__", {})
        if _X86 and not (features.get("AVX2") and features.get("FMA3")):
            return "this processor lacks AVX2 or FMA"
        if (path := self._path).exists():
            try:
                return CDLL(str(path))
            except OSError as error:
                return f"its library does not load ({error})"
        remedy = f"with a working C compiler in CC, run python {shlex.join([__file__, str(self._source)])}"
        try:
            return f"at installation {path.with_suffix('.failed').read_text(encoding='utf-8')}; {remedy}"
        except OSError:
            return f"the present sources have not been compiled; {remedy}"


def _argument(value: Any) -> Any:
    if isinstance(value, float):
        return c_double(value)
    if hasattr(value, "ctypes"):
        return c_void_p(value.ctypes.data)
    return c_int64(int(value)) if isinstance(value, Integral) else value


def _compilers() -> dict[str, list[str]]:
    """The command in CC or else the system's, and then Zig. One that is not there is empty."""
    name, command = os.environ.get("CC", "").strip() or "cc", []
    with suppress(ValueError):  # an unclosed quote
        command = shlex.split(name)
    # Left to itself, Zig uses every instruction of the processor at hand, which another node may lack.
    zig = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"] if find_spec("ziglang") else []
    return {f"the compiler '{name}'": command if command and shutil.which(command[0]) else [], "Zig": zig}


def _compile(command: list[str], source: Path, target: Path) -> str | None:
    """What went wrong, if anything. Only a whole library that loads gets the name `target`."""
    if not command:
        return "was not found"
    with tempfile.TemporaryDirectory(dir=source.parent) as folder:
        output, flags = Path(folder, target.name).absolute(), [*_FLAGS, *(["-mavx2", "-mfma"] if _X86 else [])]
        flags += _first_versions(Path(folder, "versions.h"))
        try:
            compiled = _run([*command, *flags, str(source), "-o", str(output), "-lm"])
        except OSError as error:
            return f"could not be started ({error.strerror})"
        print(compiled.stdout, end="", file=sys.stderr)
        if compiled.returncode:
            said = compiled.stdout.replace(f"{source.parent}{os.sep}", "")
            lines = said.strip().splitlines() or [f"exit status {compiled.returncode}"]
            return f"failed ({_short(next((line for line in lines if 'error' in line.lower()), lines[0]))})"
        if not output.exists():
            return "made no library"
        # A signal means only that this processor lacks AVX2, and the one that runs the jobs may have it.
        if (loaded := _run([sys.executable, "-I", "-c", _LOAD, str(output)])).returncode > 0:
            return f"made a library that does not load ({_short(loaded.stdout.rpartition('.so: ')[2])})"
        output.replace(target)
    return None


def _first_versions(header: Path) -> list[str]:
    """Flags that bind a library to those versions of glibc's functions that every release has."""
    if platform.libc_ver()[0] != "glibc" or not (first := _FIRST_GLIBC.get(platform.machine())):
        return []
    lines = (f'__asm__(".symver {name}, {name}@GLIBC_{first}");\n' for name in _RENEWED)
    header.write_text("".join(lines), encoding="utf-8")
    return ["-include", str(header.absolute())]


def _run(command: list[str]) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace", check=False
    )


def _short(message: str) -> str:
    return " ".join(message.split())[:200]


if __name__ == "__main__":
    built = [Kernel(Path(name).absolute()).build() for name in sys.argv[1:]]
    sys.exit(any(path.suffix != ".so" for path in built) if built else "name the C files to compile")

"""The two ways to reach Psi4: in this process, or in a worker under its own Python."""

import os
import re
import select
import shlex
import shutil
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from flagcore import CalculationError, InputError
from flagcore_psi4 import session

_START_SECONDS = 120


class Connection(Protocol):
    def call(self, name: str, /, *arrays: Any, **fields: Any) -> session.Message: ...

    def close(self) -> None: ...


def connect(mode: str) -> Connection:
    if mode == "import" or (mode == "auto" and ("psi4" in sys.modules or find_spec("psi4"))):
        try:
            return Imported()
        except Exception as error:  # a build for another Python or NumPy fails in many ways
            if mode == "import":
                raise InputError(f"Psi4 cannot be imported: {type(error).__name__}: {error}") from None
    return Worker()


class Imported:
    def __init__(self) -> None:
        ours = "psi4" not in sys.modules
        self._session = session.Session()
        core = sys.modules["psi4"].core
        # A build for another NumPy can import, and then scramble every array.
        sample = np.arange(6.0).reshape(2, 3)
        matrix = core.Matrix.from_array(sample)
        if matrix.get(1, 1) != 4 or not np.array_equal(matrix.to_array(), sample):
            raise ImportError(f"it does not work with NumPy {np.__version__}")
        # Psi4 writes to standard output, where the result goes. A script's own choice stands.
        if ours:
            core.set_output_file(os.devnull, False)

    def call(self, name: str, /, *arrays: Any, **fields: Any) -> session.Message:
        return session.answer(self._session, name, fields, arrays)

    def close(self) -> None:
        self._session.close()


class Worker:
    def __init__(self) -> None:
        command, modules = _installation()
        folder = Path(tempfile.mkdtemp(prefix="flagcore-psi4-", dir=os.environ.get("PSI_SCRATCH") or None))
        environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
        self._log = folder / "worker.log"
        try:
            with self._log.open("wb") as log:
                self.process = subprocess.Popen(
                    [*command, session.__file__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    cwd=folder,
                    env={**environment, "PYTHONPATH": modules, "PSI_SCRATCH": str(folder)},
                    start_new_session=True,
                )
        except OSError as error:
            shutil.rmtree(folder)
            raise InputError(f"Psi4's Python, {command[0]}, cannot be started: {error.strerror}") from None
        self.close = weakref.finalize(self, _stop, self.process, folder)
        assert self.process.stdout
        try:
            if not select.select([self.process.stdout], [], [], _START_SECONDS)[0]:
                raise EOFError
            session.receive(self.process.stdout)
        except (ValueError, EOFError):
            raise InputError(f"the Psi4 worker did not start{self._ending()}") from None

    def call(self, name: str, /, *arrays: Any, **fields: Any) -> session.Message:
        assert self.process.stdin and self.process.stdout
        try:
            session.send(self.process.stdin, {"call": name, **fields}, arrays)
            return session.receive(self.process.stdout)
        except (OSError, ValueError, EOFError):
            raise CalculationError(f"the Psi4 worker died{self._ending()}") from None

    def _ending(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        status, last = self.process.returncode, ""
        if self._log.exists():
            last = " ".join(self._log.read_text(errors="replace").strip().splitlines()[-1:])
        self.close()
        how = "no answer" if status is None else f"signal {-status}" if status < 0 else f"exit status {status}"
        return f" ({how}){': ' + last if last else ''}"


def _stop(process: "subprocess.Popen[bytes]", folder: Path) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            if pipe:
                pipe.close()
    shutil.rmtree(folder, ignore_errors=True)


def _installation() -> tuple[list[str], str]:
    """The Python that the `psi4` command runs under, and the folder with its module."""
    launcher = shutil.which("psi4")
    if launcher is None:
        raise InputError(
            "the adapter 'psi4' needs Psi4: there is no module psi4, and no command psi4 on the PATH"
        )
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    try:
        with Path(launcher).open("rb") as file:
            first = file.readline(1000).decode(errors="replace")
        said = subprocess.run(
            [launcher, "--psiapi-path"],
            capture_output=True,
            text=True,
            timeout=_START_SECONDS,
            env=environment,
            stdin=subprocess.DEVNULL,
            check=False,
        ).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"{launcher} does not run: {error}") from None
    modules = re.search(r"PYTHONPATH=([^:\n]+)", said)
    if not modules:
        raise InputError(f"{launcher} does not say where its Python module is (--psiapi-path)")
    if first.startswith("#!/") and "python" in first and "/env " not in first:
        return shlex.split(first[2:]), modules[1]
    folder = re.search(r"\bPATH=([^:\n]+)", said)
    return [shutil.which("python3", path=folder[1] if folder else None) or "python3"], modules[1]

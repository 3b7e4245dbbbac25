"""block2 in a process of its own.

It keeps global state, brings its own OpenMP and BLAS, writes to standard output, and aborts when it runs out of
memory. None of that may reach the caller. Tasks and answers are pickled over the process's standard streams.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import IO

from flagcore import CalculationError
from flagcore_dmrg.task import Answer, Task


class Worker:
    """The process starts with the first task, and ends with this object. It counts all its `sweeps`."""

    def __init__(self) -> None:
        self.sweeps, self._lock = 0, Lock()
        self._end: weakref.finalize[..., Worker] | None = None

    def solve(self, task: Task) -> Answer:
        with self._lock, tempfile.TemporaryDirectory(prefix="flagcore-dmrg-") as folder:
            if not (self._end and self._end.alive):
                self._start()
            assert self._end and self._process.stdin and self._process.stdout
            try:
                pickle.dump((task, Path(folder)), self._process.stdin)
                self._process.stdin.flush()
                answer: Answer | str = pickle.load(self._process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                cause = self._cause()
                self._end()
                raise CalculationError(f"block2 stopped: {cause}") from None
            except BaseException:  # it must not write on in a folder that is being removed
                self._end()
                raise
            if isinstance(answer, str):
                self._end()
                raise CalculationError(answer)
            self.sweeps += answer.sweeps
            return answer

    def _start(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  (closed with the process)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        )
        self._end = weakref.finalize(self, _stop, self._process, self._log)

    def _cause(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(10)
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        status = self._process.returncode
        ending = signal.strsignal(-status) if status and status < 0 else f"exit status {status}"
        return f"{lines[-1][:300]} ({ending})" if lines else str(ending)


def _stop(process: "subprocess.Popen[bytes]", log: IO[bytes]) -> None:
    process.kill()
    with suppress(OSError, ValueError):
        process.communicate()
    log.close()


def _serve() -> None:
    answers, parent = os.fdopen(os.dup(1), "wb"), os.getppid()
    os.dup2(2, 1)

    def leave_if_orphaned(*_: object) -> None:
        if os.getppid() != parent:
            sys.exit()

    # block2 runs Python's signal handlers at every site. On Ctrl-C the parent ends this process.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGALRM, leave_if_orphaned)
    signal.siginterrupt(signal.SIGALRM, False)
    signal.setitimer(signal.ITIMER_REAL, 1, 1)
    try:
        with suppress(EOFError):  # the parent has no more tasks
            while True:
                pickle.dump(_answer(*pickle.load(sys.stdin.buffer)), answers)
                answers.flush()
    finally:
        # Python drops the handler as it exits, and the next alarm would pass for the cause of the exit.
        signal.setitimer(signal.ITIMER_REAL, 0)


def _answer(task: Task, folder: Path) -> Answer | str:
    """Or the message of a failure, which the last line of the log need not be."""
    try:
        from flagcore_dmrg.sweeps import solve

        return solve(task, folder)
    except Exception as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        if not isinstance(error, ImportError):
            return f"block2 stopped: {cause}"
        advice = "; block2-mpi needs an MPI library on the loader's path" if "libmpi" in cause else ""
        return f"block2 cannot be loaded: {cause}{advice}"
    finally:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _serve()

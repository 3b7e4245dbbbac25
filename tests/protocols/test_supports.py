import subprocess
import sys
from types import SimpleNamespace
from typing import Protocol

import pytest

import flagcore
from flagcore.protocols import abilities, probing

PROGRAM = """
from typing import assert_type

from flagcore.protocols.abilities import SizedHost
from flagcore.protocols.probing import supports

def size(host: object) -> int:
    return assert_type(host.functions, int) if supports(host, SizedHost) else 0
"""


class Counted(flagcore.Closeable, Protocol):
    count: int


def test_inherited_and_annotated_members_count():
    candidates = {"count": 1, "close": print}, {"count": 1}, {"close": print}
    assert [flagcore.supports(SimpleNamespace(**each), Counted) for each in candidates] == [True, False, False]


@pytest.mark.slow
def test_a_strict_type_checker_takes_a_protocol_and_narrows_to_it(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    # Without the project's settings. Following every import would take a minute.
    flags = ["--strict", "--config-file=", "--follow-imports=skip", "--ignore-missing-imports"]
    command = [sys.executable, "-m", "mypy", *flags, "program.py", abilities.__file__, probing.__file__]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[:-1]) == (0, [])

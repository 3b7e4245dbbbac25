import json
import os
import re
import shlex
import subprocess
import sys

import pytest

from support import REFERENCES, ROOT

# One new interpreter finds the installed plugins, and runs all commands, so that imports are paid for once.
RUN_ALL = """
import runpy, shlex, sys
from flagcore.cli import main

for command in sys.argv[1:]:
    program, *sys.argv = shlex.split(command)
    if program == "python":
        runpy.run_path(sys.argv[0], run_name="__main__")
    else:
        assert (program, main(sys.argv)) == ("flagcore", 0), command
"""


@pytest.mark.slow
def test_the_tutorial_installs_and_mixes(tmp_path):
    for folder in ("docs", "cases"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    install, *commands = re.findall(r"^\$ (.*)", (ROOT / "docs/tutorial.md").read_text(), re.MULTILINE)
    # Into a folder of its own, so that the other tests do not see it.
    pip = [*shlex.split(install), "--quiet", "--target", "site", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", *pip], cwd=tmp_path, check=True)
    path = os.pathsep.join(filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": path}
    subprocess.run([sys.executable, "-c", RUN_ALL, *commands], cwd=tmp_path, env=environment, check=True)
    for name, mix in (("a", ("fcidump", "rcg")), ("b", ("pyscf", "barzilai-borwein"))):
        extras = json.loads((tmp_path / f"{name}.result.json").read_text())["extras"]["flagcore"]
        assert (extras["options"]["adapter"]["name"], extras["options"]["solver"]["name"]) == mix
        assert (extras["stable"], extras["energy"]) == (
            True,
            pytest.approx(REFERENCES["rohf/OH"]["energy"], abs=1e-7),
        )
    data, page = (
        json.loads((tmp_path / "c.result.json").read_text())["extras"]["flagcore"],
        (tmp_path / "c.html").read_text(),
    )
    assert data["stable"] and len(data["properties"]["quadrupole"]["moments"]) == 2
    assert "Quadrupole moments" in page and page.partition("Quadrupole moments")[2].count("<img") >= 1
    assert [row["name"] for row in data["plugins"] if row["package"] == "flagcore-tutorial"] == [
        "compact-casscf",
        "quadrupole",
    ]

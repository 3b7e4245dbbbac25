import json
import os
import re
import shlex
import subprocess
import sys

import pytest

from support import REFERENCES, ROOT


def test_the_tutorial_installs_and_mixes(tmp_path):
    for folder in ("docs", "cases"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    # Into a folder of its own, so that the other tests do not see it.
    pip = ["-m", "pip", "--quiet"]
    programs = {"pip": pip, "python": [], "flagcore": ["-m", "flagcore"]}
    for command in re.findall(r"^\$ (.*)", (ROOT / "docs/tutorial.md").read_text(), re.MULTILINE):
        program, *words = shlex.split(command)
        words += ["--target", "site", "--no-build-isolation"] * (program == "pip")
        environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
        subprocess.run([sys.executable, *programs[program], *words], cwd=tmp_path, env=environment, check=True)
    for name, mix in (("a", ("fcidump", "rcg")), ("b", ("pyscf", "barzilai-borwein"))):
        extras = json.loads((tmp_path / f"{name}.result.json").read_text())["extras"]["flagcore"]
        assert (extras["options"]["adapter"]["name"], extras["options"]["solver"]["name"]) == mix
        assert (extras["stable"], extras["energy"]) == (
            True,
            pytest.approx(REFERENCES["rohf/OH"]["energy"], abs=1e-7),
        )

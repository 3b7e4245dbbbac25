import re
import runpy
import shlex
import shutil

import pytest

import flagcore
import flagcore.engine
import flagcore.testing
import flagcore_pyscf
from flagcore.cli import main
from support import ROOT

PAGES = sorted((ROOT / "docs").glob("*.md"))


@pytest.mark.parametrize("path", sorted((ROOT / "docs/examples").glob("*.py")), ids=lambda path: path.name)
def test_example(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```sh\nflagcore " in page.read_text()], ids=lambda p: p.name
)
def test_commands(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("docs", "cases"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    commands = [line for block in blocks for line in block.splitlines() if line.startswith("flagcore ")]
    assert commands
    for command in commands:
        if "psi4" in command and not shutil.which("psi4"):
            continue
        assert main(shlex.split(command)[1:]) == 0, command


def test_the_options_page_is_current():
    assert (ROOT / "docs/options.md").read_text() == runpy.run_path(str(ROOT / "docs/make_options.py"))[
        "page"
    ]()


def test_every_public_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    assert [
        name
        for module in (flagcore, flagcore.testing, flagcore.engine, flagcore_pyscf)
        for name in module.__all__
        if not re.search(rf"[`.]{name}\b", text)
    ] == []

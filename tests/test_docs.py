"""The manual's commands, scripts and option files run, and what it shows of files and output is true."""

import json
import re
import runpy
import shlex
import shutil
import tomllib

import griffe
import pytest

import flagcore
from flagcore.cli import main
from support import REFERENCES, ROOT

DOCS = ROOT / "docs"
PAGES = sorted(DOCS.rglob("*.md"))
REFERENCE = runpy.run_path(str(DOCS / "site/reference.py"))
# A code block. One that follows a link to a file and a colon shows that file.
BLOCK = re.compile(
    r"(?:\((?P<file>[^()\s]+)\):\n\n|(?P<skipped><!-- not run -->\n))?^```(?P<language>\w+)\n(?P<text>.*?)^```",
    re.DOTALL | re.MULTILINE,
)


def blocks(page, language):
    """The blocks of that language, except for copies of files and those marked as not run."""
    return [
        block["text"]
        for block in BLOCK.finditer(page.read_text())
        if block["language"] == language and not (block["file"] or block["skipped"])
    ]


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("flagcore ")]


def pages_with(content):
    long = "ligand-field low-spin excited-state-geometry transition-orbitals reports lowest-minimum"
    slow = {f"{name}.md": pytest.mark.slow for name in long.split()}
    pages = [pytest.param(page, marks=slow.get(page.name, ())) for page in PAGES if content(page)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(DOCS)))


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A working folder with the inputs that the manual names."""
    monkeypatch.chdir(tmp_path)
    for folder in ("docs", "cases"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    return tmp_path


@pytest.mark.parametrize("path", sorted((DOCS / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(path, clone):
    runpy.run_path(str(path), run_name="__main__")


@pages_with(commands)
def test_commands(page, clone):
    for command in commands(page):
        if "psi4" in command and not shutil.which("psi4"):
            continue
        assert main(shlex.split(command)[1:]) == 0, command
    if page.name == "ligand-field.md":
        figures = json.loads((clone / "cobalt.result.json").read_text())["extras"]["flagcore"]
        assert figures["energy"] == pytest.approx(REFERENCES["wider/several-spins"]["energy"], abs=1e-6)
        assert f"note: {figures['notes'][0]}" in page.read_text()
        for state in figures["states"][:16]:
            assert f"| {round(state['excitation_cm'], -1):.0f} |" in page.read_text()
        figures = json.loads((clone / "quartets.result.json").read_text())["extras"]["flagcore"]
        energies = figures["correction"]["state_energies"]
        corrected = [(energy - energies[0]) * 219474.63 for energy in energies]
        assert corrected[1:4] == pytest.approx([3051] * 3, abs=1)  # BAGEL's
        for state, wavenumber in zip(figures["states"][1:], corrected[1:], strict=True):
            assert f"| {state['excitation_cm']:.0f} | {wavenumber:.0f} |" in page.read_text()
    if page.name == "input.md":
        for name in ("formaldehyde", "oxygen"):
            result = json.loads((clone / f"{name}.result.json").read_text())
            assert result["extras"]["flagcore"]["stable"]
            assert f"−{-result['return_result']:.6f} Eh" in page.read_text()


@pages_with(lambda page: blocks(page, "python"))
def test_python_blocks(page, clone):
    exec("\n".join(blocks(page, "python")), {})


@pages_with(lambda page: page.parent.name == "how-to" and blocks(page, "toml"))
def test_toml_blocks_are_valid_options(page):
    for block in blocks(page, "toml"):
        flagcore.Options(**tomllib.loads(block))


def test_the_readmes_python_prints_what_it_says(capsys):
    [script] = blocks(ROOT / "README.md", "python")
    exec(script, {})
    assert capsys.readouterr().out == script.rpartition("# ")[2]


def test_shown_files_are_current():
    shown = [(page, block) for page in PAGES for block in BLOCK.finditer(page.read_text()) if block["file"]]
    assert {"json", "toml", "python"} <= {block["language"] for _, block in shown}
    for page, block in shown:
        assert block["text"] == (page.parent / block["file"]).read_text(), page


def test_the_options_page_is_current():
    assert (DOCS / "options.md").read_text() == runpy.run_path(str(DOCS / "make_options.py"))["page"]()


def test_every_public_name_is_documented():
    """It has one entry in the reference, and a docstring for that entry to show."""
    paths = REFERENCE["public_paths"]()
    entries = re.findall(r"^::: (\S+)", "\n".join(REFERENCE["pages"]().values()), re.MULTILINE)
    assert sorted(entries) == sorted(paths)

    # From the source, as the reference reads it: `__doc__` is made up for dataclasses and lost for aliases.
    loader = griffe.GriffeLoader(search_paths=[ROOT, ROOT / "adapters"])
    for package in ("flagcore", "flagcore_pyscf", "flagcore_ase"):
        loader.load(package)
    missing = {path.rpartition(".")[2] for path in paths if not loader.modules_collection[path].docstring}
    assert sorted(missing) == []

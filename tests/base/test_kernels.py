"""Building the kernels where compilers fail, and what a user is told. The sources here are one line long."""

import platform
import runpy
import shlex
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from pyscf import lib

import flagcore
from flagcore.cli import main
from flagcore_pyscf import threads
from support import ROOT, WATER, job, needs_psi4

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
SOURCES = ("adapters/flagcore_pyscf/native/repulsion.c", "solvers/flagcore_ci/ci.c")
needs_new_glibc = pytest.mark.skipif(
    not (shutil.which("objdump") and platform.libc_ver()[0] == "glibc" and platform.libc_ver()[1] >= "2.34"),
    reason="no objdump, or no recent glibc",
)
BROKEN = {
    "fails": (
        "echo 'in main:'; echo 'fatal error: no stdlib.h' >&2; exit 1",
        "failed (fatal error: no stdlib.h)",
    ),
    "does nothing": ("true", "made no library"),
    "writes rubbish": ('while [ "$1" != -o ]; do shift; done; echo rubbish > "$2"', "does not load"),
}
# It notes its arguments, and hands the work to the system's compiler.
ZIG = """
import pathlib, subprocess, sys
pathlib.Path(__file__).with_name("arguments").write_text(" ".join(sys.argv[1:]))
sys.exit(subprocess.call(["cc", *(word for word in sys.argv[2:] if not word.startswith("-mcpu"))]))
"""


@pytest.fixture
def tree(tmp_path, monkeypatch):
    """The build hook, in a tree of their own, and with no Zig to be found."""
    for name in ("hatch_build.py", "flagcore/base/kernels.py", *SOURCES):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("int answer(void) { return 42; }\n" if name in SOURCES else (ROOT / name).read_text())
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.delenv("FLAGCORE_KERNELS", raising=False)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    return tmp_path


def hook(tree):
    return runpy.run_path(str(tree / "hatch_build.py"))["KernelHook"](str(tree), {}, None, None, "", "wheel")


def wheel_data(tree):
    hook(tree).initialize("standard", data := {"artifacts": []})
    return data


def use_compiler(script, monkeypatch):
    monkeypatch.setenv("CC", shlex.join(["sh", "-c", script, "cc"]))


def notes_in(tree):
    return [note for path in map(tree.joinpath, SOURCES) for note in flagcore.Kernel(path, path.name).notes()]


def test_a_machine_with_a_compiler_has_every_kernel():
    sources = [path for folder in ("adapters", "solvers") for path in (ROOT / folder).rglob("*.c")]
    assert {path.relative_to(ROOT).as_posix() for path in sources} >= set(SOURCES)
    assert all(flagcore.Kernel(path)._path.exists() for path in sources)


def test_the_command_in_the_note_builds_a_kernel_that_takes_arrays_and_numbers(tree):
    (source := tree / "a folder/fill.c").parent.mkdir()
    source.write_text("int fill(double *out, long long n, double x) { *out = n + x; return n != 0; }")
    [note] = flagcore.Kernel(source).notes()
    subprocess.run([sys.executable, *shlex.split(note.partition("run python ")[2])], check=True)
    kernel, out = flagcore.Kernel(source, "filling"), np.zeros(1)
    for count in (2**40, np.int32(-3)):
        kernel.call("fill", out, count, 0.5)
        assert out[0] == count + 0.5
    with pytest.raises(MemoryError, match="filling"):
        kernel.call("fill", out, 0, 0.5)


def test_a_working_compiler_needs_no_zig_and_no_note(tree):
    assert hook(tree).dependencies() == []
    assert wheel_data(tree)["pure_python"] is False
    assert notes_in(tree) == []


@needs_new_glibc
def test_any_kernel_that_uses_libm_goes_into_a_wheel_for_an_old_glibc(tree):
    (source := tree / "solvers/new.c").write_text(
        "#include <math.h>\n"
        "int f(double *y, double x) { *y = exp(x) + exp2(x) + log(x) + log2(x) + pow(x, x); return 1; }"
    )
    data, out, x = wheel_data(tree), np.zeros(1), 1.7
    assert data["tag"] == f"py3-none-manylinux_2_17_{platform.machine()}" and len(data["artifacts"]) == 3
    flagcore.Kernel(source).call("f", out, x)
    assert out[0] == pytest.approx(np.exp(x) + 2**x + np.log(x) + np.log2(x) + x**x, rel=1e-14)


@needs_new_glibc
@pytest.mark.parametrize(
    ("text", "compiler", "glibc"),
    [
        ("#include <pthread.h>\nint f(pthread_t t) { return pthread_join(t, 0); }", "cc", "2_34"),
        ('#include <stdio.h>\nint f(void) { return puts(""); }', "cc -Wl,--no-as-needed -lresolv", None),
        ("not C", "cc", None),
    ],
)
def test_the_tag_promises_no_more_than_the_libraries_keep(text, compiler, glibc, tree, monkeypatch):
    (tree / SOURCES[0]).write_text(text)
    monkeypatch.setenv("CC", compiler)
    data = wheel_data(tree)
    assert data["infer_tag"] and data.get("tag") == (
        glibc and f"py3-none-manylinux_{glibc}_{platform.machine()}"
    )


@pytest.mark.parametrize("kind", BROKEN)
def test_a_broken_compiler_asks_for_zig_and_leaves_its_reason(kind, tree, monkeypatch):
    script, reason = BROKEN[kind]
    use_compiler(script, monkeypatch)
    assert [each.partition(">")[0] for each in hook(tree).dependencies()] == ["ziglang"]
    assert [path.rpartition(".")[2] for path in wheel_data(tree)["artifacts"]] == ["failed"] * 2
    assert [note.count(reason) for note in notes_in(tree)] == [1, 1]


def test_zig_takes_over_and_targets_no_particular_processor(tree, monkeypatch):
    use_compiler("exit 1", monkeypatch)
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    assert hook(tree).dependencies()
    (zig := tree / "borrowed/ziglang").mkdir(parents=True)
    (zig / "__main__.py").write_text(ZIG)
    monkeypatch.delitem(sys.modules, "ziglang")
    monkeypatch.syspath_prepend(zig.parent)
    monkeypatch.setenv("PYTHONPATH", str(zig.parent))
    assert [path.rpartition(".")[2] for path in wheel_data(tree)["artifacts"]] == ["so"] * 2
    assert [word for word in (zig / "arguments").read_text().split() if word[:2] == "-m"] == ["-mcpu=baseline"]
    assert notes_in(tree) == []


def test_a_library_that_is_absent_or_damaged_is_named(tree):
    assert "have not been compiled" in notes_in(tree)[0]
    wheel_data(tree)
    next(tree.rglob("libci-*.so")).write_text("damaged")
    [note] = notes_in(tree)
    assert "kernel for ci.c, so" in note and "does not load" in note


def test_the_run_and_the_version_say_that_kernels_are_missing(monkeypatch, capsys):
    monkeypatch.setenv("FLAGCORE_KERNELS", "0")
    [note] = flagcore.run(job(WATER, "rhf", "sto-3g", max_iterations=0)).notes
    assert note.startswith("there is no compiled kernel for the int") and note.endswith("FLAGCORE_KERNELS is 0")
    both = (note, note.replace("the integrals", "the CI"))
    for name in ("fci", "pyscf"):
        task = job(WATER, "casscf(2,2)", "sto-3g", max_iterations=0, active_space_solver=name)
        assert flagcore.run(task).notes == both
    with pytest.raises(SystemExit):
        main(["--version"])
    first, *others = capsys.readouterr().out.splitlines()
    assert first.startswith("flagcore ") and sorted(others) == sorted(f"note: {note}" for note in both)


@needs_psi4
@pytest.mark.slow
def test_a_run_on_psi4_names_its_ci_and_its_missing_kernel(monkeypatch):
    monkeypatch.setenv("FLAGCORE_KERNELS", "0")
    result = flagcore.run(job(WATER, "casscf(2,2)", "sto-3g", max_iterations=0, adapter="psi4"))
    assert result.options["active_space_solver"] == {"name": "fci"}
    assert [note for note in result.notes if "kernel for the CI" in note]


@pytest.mark.parametrize(("flag", "unwanted"), [("--help", "numpy"), ("--version", "pyscf")])
def test_help_and_version_import_little(flag, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "flagcore", flag]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "flagcore.cli" in imported and unwanted not in imported


def test_a_pyscf_without_openmp_does_not_warn(monkeypatch):
    """Such a build reports one thread, and answers 0 to a request for any number."""
    monkeypatch.setattr(lib.numpy_helper._np_helper, "get_omp_threads", lambda: 1)
    monkeypatch.setattr(lib.numpy_helper._np_helper, "set_omp_threads", lambda count: 0)
    monkeypatch.setattr(threads, "_address_space", lambda: 10**11)
    monkeypatch.setenv("FLAGCORE_KERNELS", "0")
    task = job(WATER, "casscf(2,2)", "sto-3g")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = flagcore.compute(task.molecule, method="casscf(2,2)", basis="sto-3g", driver="gradient")
        with threads.direct_driver() as fits:
            assert fits and threads.in_background(lambda: np.ones(1)).result() == 1
    assert result.success and [str(each.message) for each in caught if "OpenMP" in str(each.message)] == []

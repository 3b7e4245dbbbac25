"""Times flagcore against its peers: whole processes, one after the other, with the same threads and memory.

python benchmarks/speed.py --quick     a subset, in under 10 minutes
python benchmarks/speed.py [WORK...]   everything, in about three hours; run it again to resume

The peer is PySCF, except in the works `molcas`, `bagel` and `bagel-gradient`, which need those
programs from Debian.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from functools import cache, partial
from math import inf
from operator import itemgetter
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import bagel_side
import dynamics
import molcas_side
from acenes import acene
from chains import alkylpyridine, radical
from harness import ROOT, Log, active_space, case_path, names_in, run_flagcore, timed

HERE = Path(__file__).parent
PROGRAMS = {"molcas": molcas_side, "bagel": bagel_side, "bagel-gradient": bagel_side}
KERNELS = {"avx2": "Haswell", "avx512vl": "SkylakeX"}
SETTINGS = {
    "uno": ["goal=stationary"],
    "direct": ["goal=stationary"],
    "molcas": ["goal=stationary"],
    "bagel": [
        "goal=stationary",
        f'integrals={{name = "fitted", auxiliary_basis = "{bagel_side.AUXILIARY_BASIS}"}}',
    ],
}
SETTINGS |= {"gradient": SETTINGS["uno"], "large": SETTINGS["uno"], "bagel-gradient": SETTINGS["bagel"]}
FROM_UNO = {"uno", "gradient", "dynamics", "large", *PROGRAMS}
GIVE_UP = 30
"""Only where the peer starts from the geometry, and may wander for hours."""
SMALL_SECONDS = 2
HIGHER = 2e-6
SIX = [f"casscf/{name}" for name in ("pyridine", "catechol", "niacin", "indole", "dopamine", "tryptophan")]
FULL = {
    "uno": SIX,
    "molcas": SIX,
    "bagel": SIX,
    "gradient": ["casscf/pyridine", "casscf/catechol", "casscf/indole"],
    "bagel-gradient": ["casscf/pyridine", "casscf/catechol", "casscf/indole"],
    "dynamics": [f"dynamics/{name}" for name in dynamics.MOLECULES],
    "large": ["casscf/biphenyl", "acenes/anthracene"],
    "default": SIX,
    # AVAS on the metal's shell gives no double shell, and no ligand orbitals.
    "metals": [name for name in names_in("metals") if active_space(case_path(name))[1] in (5, 7)],
    "rohf": [
        "rohf/pyridine_Fe2",
        "rohf/pyridine_Fe3",
        "rohf/Ti2O4_svp",
        "reported/semiquinone-lindep",
        "rohf/Ti2O4",
    ],
    "direct": ["large/chain-radical", "large/chain-casscf"],
}
FULL["small"] = [name for name in names_in("rohf") + names_in("reported") if name not in FULL["rohf"]]
MEGABYTES = dict.fromkeys(FULL, 12000) | {"direct": 8000}
SMALLER = ["casscf/pyridine", "casscf/benzene", "casscf/catechol"]
QUICK = {"default": SMALLER, "uno": SMALLER, "rohf": FULL["rohf"][:2]}


def job_file(work, name, folder):
    """The large chains have 517 and 512 basis functions."""
    if name.startswith("large/"):
        job = radical(17) if "radical" in name else alkylpyridine(17)
    elif name.startswith("acenes/"):
        job = acene(3)
    elif work == "dynamics":
        job = dynamics.job(name.split("/")[1])
    elif work.endswith("gradient"):
        job = json.loads(case_path(name).read_text()) | {"driver": "gradient"}
        job["keywords"] |= {"states": 2, "root": 2}
    else:
        return case_path(name)
    (folder / "job.json").write_text(json.dumps(job))
    return folder / "job.json"


def plain_environment():
    """Installed packages have bytecode, so a checkout may write its own."""
    dropped = ("OPENBLAS_", "PYTHONDONTWRITEBYTECODE")
    return {key: value for key, value in os.environ.items() if not key.startswith(dropped)}


@cache
def pyscf_environment():
    """The BLAS kernels and BLAS threads that suit PySCF best."""
    plain = plain_environment()
    # Timed inside the process, because start-up noise is larger than the difference.
    product = (
        "import numpy, timeit; from pyscf import lib; a = numpy.ones((1500, 1500)); "
        "print(min(timeit.repeat(lambda: lib.dot(a, a), number=1)))"
    )
    choices = [plain, {**plain, "OPENBLAS_CORETYPE": "Haswell"}]
    costs = [float(timed([sys.executable, "-c", product], choice)[2]) for choice in choices]
    kernels = choices[costs.index(min(costs))]
    # NumPy's and PySCF's thread pools may spin against each other.
    choices = [kernels, {**kernels, "OPENBLAS_NUM_THREADS": "1"}]
    probe = [sys.executable, HERE / "pyscf_side.py", "default", case_path("reported/hf-cas44"), 4000]
    return min(choices, key=lambda choice: timed(probe, choice)[0])


def uno_orbitals(path, folder, *more):
    settings = ["guess=uno", "max_iterations=0", "integrals=fitted", *more]
    run_flagcore(
        path, settings, "--driver=energy", "--molden", folder / "uno.molden", environment=plain_environment()
    )
    return folder / "uno.molden"


def run_program(work, path, orbitals, choice, limit=None):
    """OpenMolcas or BAGEL in a folder of its own. Writing its input is not timed."""
    side, threads = PROGRAMS[work], os.environ.get("OMP_NUM_THREADS") or len(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as scratch:
        command = side.prepare(path, orbitals, Path(scratch))
        environment = plain_environment() | side.variables(path, scratch, threads, MEGABYTES[work]) | choice
        seconds, _, output = timed(command, environment, limit, scratch)
    answer = {} if output is None else side.answer(output) or {"error": output[-2000:]}
    return {"seconds": seconds, "kernels": choice, **answer}


@cache
def best_choice(work):
    """The BLAS kernels, and then the threads, with which a program is fastest on pyridine."""
    flags = Path("/proc/cpuinfo").read_text().split()
    kernels = [{"OPENBLAS_CORETYPE": name} for flag, name in KERNELS.items() if flag in flags]
    with tempfile.TemporaryDirectory() as scratch:
        path = case_path("casscf/pyridine")
        orbitals = uno_orbitals(path, Path(scratch))

        def cost(choice):
            run = run_program(work, path, orbitals, choice)
            return run["seconds"] if "energy" in run else inf

        costs = [(cost(choice), choice) for choice in [{}, *kernels]]
        other = min(costs, key=itemgetter(0))[1] | PROGRAMS[work].OTHER_THREADS
        return min([*costs, (cost(other), other)], key=itemgetter(0))[1]


def run_pyscf(work, path, orbitals, limit):
    command = [sys.executable, HERE / "pyscf_side.py", work, path, MEGABYTES[work]]
    seconds, _, output = timed([*command, *[orbitals] * bool(orbitals)], pyscf_environment(), limit)
    kernels = {key: value for key, value in pyscf_environment().items() if key.startswith("OPENBLAS_")}
    answer = {} if output is None else json.loads(output) if output else {"error": "no answer"}
    return {"seconds": seconds, "kernels": kernels, **answer}


def measure(work, name, longest):
    with tempfile.TemporaryDirectory() as scratch:
        path, orbitals = job_file(work, name, Path(scratch)), None
        settings = [f"max_memory={MEGABYTES[work]}", *SETTINGS.get(work, [])]
        if work in FROM_UNO:
            orbitals = uno_orbitals(path, Path(scratch))
            settings.append(f'guess={{file = "{orbitals}"}}')
        if work == "dynamics":
            ours, theirs = (
                json.loads(timed([sys.executable, HERE / "dynamics.py", code, path, orbitals], environment)[2])
                for code, environment in (("flagcore", plain_environment()), ("pyscf", pyscf_environment()))
            )
            return {**ours, "pyscf": theirs}
        row = run_flagcore(path, settings, environment=plain_environment())
        limit = min(GIVE_UP * row["seconds"] if work == "default" else inf, longest)
        if work in PROGRAMS:
            peer = run_program(work, path, orbitals, best_choice(work.partition("-")[0]), limit)
        else:
            peer = run_pyscf(work, path, orbitals, limit)
        if work in ("uno", "direct"):
            row["pass"] = float(timed([sys.executable, HERE / "one_pass.py", path], pyscf_environment())[2])
    return {**row, peer_name(work).lower(): peer}


def peer_name(work):
    return PROGRAMS[work].NAME if work in PROGRAMS else "PySCF"


def peer_of(row):
    return row[peer_name(row["key"].split()[0]).lower()]


def table_row(work, name, row):
    peer, label = peer_of(row), peer_name(work)
    if "energy" not in peer:
        remark = f"{label} {'failed' if 'error' in peer else 'stopped'}"
    elif abs(gap := row["energy"] - peer["energy"]) > HIGHER:
        remark = f"{'**loss**: flagcore' if gap > 0 else label} {1e3 * abs(gap):.3g} mEh higher"
    else:
        remark = "same energy"
    if "gradient" in peer:
        remark += (
            f", gradients within {np.abs(np.ravel(peer['gradient']) - np.ravel(row['gradient'])).max():.0e}"
        )
    remark += "" if peer.get("converged", True) else f", {label} not converged"
    remark += "" if row["converged"] else ", **flagcore not converged**"
    ratio = (
        "" if "error" in peer else f"{'' if 'energy' in peer else '> '}{peer['seconds'] / row['seconds']:.1f}"
    )
    passes = f"{row['seconds'] / row['pass']:.1f}" if "pass" in row else ""
    cells = [name.split("/")[1], f"{row['seconds']:.3g}", passes]
    return "| " + " | ".join([*cells, f"{peer['seconds']:.1f}", ratio, remark]) + " |"


def summary_row(work, rows):
    if work == "small":
        rows = [row for row in rows if peer_of(row)["seconds"] < SMALL_SECONDS] or rows
    ratios = [peer_of(row)["seconds"] / row["seconds"] for row in rows]
    bound = "" if all("energy" in peer_of(row) for row in rows) else "> "
    figures = f"**{bound}{geometric_mean(ratios):.1f}** | {min(ratios):.1f} to {max(ratios):.1f}"
    return f"| {work} | {peer_name(work)} | {len(rows)} | {figures} |"


def plot(rows, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
    for (work, measured), marker in zip(rows.items(), "os^DxvP*<>ph", strict=False):
        times = [(peer_of(row)["seconds"], row["seconds"]) for row in measured]
        axes.loglog(*zip(*times, strict=True), marker, label=work)
    if stopped := [row for measured in rows.values() for row in measured if "energy" not in peer_of(row)]:
        times = [(peer_of(row)["seconds"], row["seconds"]) for row in stopped]
        axes.plot(*zip(*times, strict=True), "ko", markersize=10, fillstyle="none", label="peer stopped")
    left, right = axes.get_xlim()
    axes.set(xlim=(left, right), ylim=axes.get_ylim(), xlabel="peer / s", ylabel="flagcore / s")
    for ratio, style in ((1, "-"), (5, "--"), (15, ":")):
        axes.plot([left, right], [left / ratio, right / ratio], style, color="grey", label=f"{ratio}× faster")
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("works", nargs="*", metavar="WORK", help=", ".join(FULL))
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--jobs", nargs="+", metavar="NAME", help="only these, such as indole")
    parser.add_argument(
        "--limit", type=float, default=inf, metavar="SECONDS", help="also stop the peer after this"
    )
    parser.add_argument("--log", type=Path, default=ROOT / "benchmarks/results/speed.jsonl")
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    arguments = parser.parse_args()
    log, rows = Log(arguments.log), {}
    for work, names in (QUICK if arguments.quick else FULL).items():
        names = [name for name in names if not arguments.jobs or name.split("/")[1] in arguments.jobs]
        if not names or (arguments.works and work not in arguments.works):
            continue
        if work in PROGRAMS and not shutil.which(PROGRAMS[work].PROGRAM):
            print(
                f"\nSkipping {work}: {peer_name(work)} is not installed (no "
                f"{PROGRAMS[work].PROGRAM} on the path)."
            )
            continue
        print(
            f"\n| {work} | flagcore / s | passes | {peer_name(work)} / s | ratio | |\n|---|--:|--:|--:|--:|---|"
        )
        for name in names:
            row = log.row(f"{work} {name}", partial(measure, work, name, arguments.limit))
            if "error" not in peer_of(row):
                rows.setdefault(work, []).append(row)
            print(table_row(work, name, row), flush=True)
    print("\n| Work | Peer | Jobs | Geometric mean | Range |\n|---|---|--:|--:|---|")
    print(*(summary_row(work, measured) for work, measured in rows.items()), sep="\n")
    if arguments.plot:
        plot(rows, arguments.plot)


if __name__ == "__main__":
    main()

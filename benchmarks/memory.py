"""Time and peak memory of CASSCF(6,6) against size, under a memory limit, and their fitted exponents.

    python benchmarks/memory.py MEGABYTES CARBONS...

The molecule is pyridine with an alkyl chain of that many carbons, in 6-31G**: 109 + 24 · CARBONS functions.
Run it again to resume. A job that was cut short goes on from its checkpoint, and its time is left out.
"""

import json
import resource
import sys
from functools import partial

import numpy as np

from chains import alkylpyridine
from harness import ROOT, Log, run_flagcore

FOLDER = ROOT / "benchmarks/results"


def cpu_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def measure(megabytes, carbons):
    FOLDER.mkdir(exist_ok=True)
    path, checkpoint = (FOLDER / f"chain-{carbons}.{suffix}" for suffix in ("json", "h5"))
    path.write_text(json.dumps(alkylpyridine(carbons)))
    resumed, before = checkpoint.exists(), cpu_seconds()
    row = run_flagcore(path, [f"max_memory={megabytes}"], "--checkpoint", checkpoint, *["--restart"] * resumed)
    checkpoint.unlink()
    return {**row, "cpu": None if resumed else cpu_seconds() - before}


def main(megabytes, *sizes):
    log, whole = Log(FOLDER / "memory.jsonl"), []
    print("| functions | CPU seconds | peak MB | exact | surrogate | stable |\n|--:|--:|--:|--:|--:|---|")
    for carbons in map(int, sizes):
        row = log.row(f"{megabytes} {carbons}", partial(measure, megabytes, carbons))
        functions, seconds = sum(row["partition"]), round(row["cpu"]) if row["cpu"] else "resumed"
        cells = [functions, seconds, round(row["megabytes"]), *row["evaluations"].values(), row["stable"]]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
        if row["cpu"]:
            whole.append([functions, row["cpu"], row["megabytes"]])
    if len(whole) > 1:
        logarithms = np.log(whole)
        print(
            "| exponent | {:.1f} | {:.1f} | | | |".format(
                *np.polyfit(logarithms[:, 0], logarithms[:, 1:], 1)[0]
            )
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

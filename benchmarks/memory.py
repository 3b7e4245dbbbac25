"""Time and peak memory of CASSCF(6,6) against size, under a memory limit.

    python benchmarks/memory.py MEGABYTES CARBONS...

The molecule is pyridine with an alkyl chain of that many carbons, in 6-31G**: 109 + 24 · CARBONS functions.
"""

import json
import sys
import tempfile
from pathlib import Path

from chains import alkylpyridine
from harness import run_flagcore


def main(megabytes, *sizes):
    print(
        "| functions | seconds | peak MB | exact | fitted | converged | stable |\n|--:|--:|--:|--:|--:|---|---|"
    )
    for carbons in map(int, sizes):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "job.json"
            path.write_text(json.dumps(alkylpyridine(carbons)))
            row = run_flagcore(path, [f"max_memory={megabytes}"])
        cells = [
            sum(row["partition"]),
            f"{row['seconds']:.0f}",
            f"{row['megabytes']:.0f}",
            *row["evaluations"].values(),
        ]
        print("| " + " | ".join(map(str, [*cells, row["converged"], row["stable"]])) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Peak memory of ROHF without virtual orbitals against the size of a grid: grid_memory.py POINTS..."""

import runpy
import sys
import tracemalloc

import flagcore
from harness import ROOT

if __name__ == "__main__":
    grid = runpy.run_path(str(ROOT / "docs/examples/grid_rohf.py"))["GridRohf"]
    flagcore.minimise(grid(4), grid(4).start())  # so that imports are not counted
    print(
        "| functions | iterations | energy | peak MB | kB a function | one N × N matrix / MB |",
        "|--:" * 6 + "|",
        sep="\n",
    )
    for points in map(int, sys.argv[1:]):
        tracemalloc.start()
        model = grid(points)
        result = flagcore.minimise(model, model.start())
        peak, size = tracemalloc.get_traced_memory()[1], points**3
        tracemalloc.stop()
        assert result.stable
        cells = [
            size,
            result.iterations,
            f"{result.energy:.6f}",
            f"{peak / 1e6:.0f}",
            f"{peak / size / 1e3:.1f}",
        ]
        print("| " + " | ".join(map(str, [*cells, round(8 * size**2 / 1e6)])) + " |")

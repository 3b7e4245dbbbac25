"""Compares the sizes that active_space = "auto" chooses with those of the cases. Nothing is optimised.

    python benchmarks/active_spaces.py [SUITE...]

`casscf` has the paper's molecules, without labels. `excited` has its own labels, and `metals` the metal's
shell.
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path

from flagcore import InputError
from flagcore.io.qcschema import read_request
from flagcore.setup.hosts import set_up
from harness import ROOT, Log, case_path, names_in


def document(name):
    return json.loads(case_path(name).read_text())


SUITES = {
    "casscf": [(name, {}) for name in names_in("casscf")],
    "excited": [(name, {}) for name in names_in("excited") if "guess" in document(name)["keywords"]],
    "metals": [
        (name, {"guess": "avas"})
        for name in names_in("metals")
        if document(name)["keywords"]["active_space"][1] in (5, 7)
    ],
}


def measure(name, keywords):
    job = read_request(document(name), keywords=[keywords, {"active_space": "auto"}]).job
    started = time.perf_counter()
    try:
        with set_up(job) as setup:
            size, text, count = list(setup.job.options.active_space), setup.selection, setup.guess_tally.total()
    except InputError as error:
        size, text, count = None, str(error), 0
    return {"size": size, "text": text, "evaluations": count, "seconds": time.perf_counter() - started}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--log", type=Path, default=ROOT / "benchmarks/results/active_spaces.jsonl")
    arguments = parser.parse_args()
    log = Log(arguments.log)
    for suite in arguments.suites or SUITES:
        matches = 0
        for name, keywords in SUITES[suite]:
            row, size = (
                log.row(name, partial(measure, name, keywords)),
                document(name)["keywords"]["active_space"],
            )
            matches += row["size"] == size
            cost = f"{row['evaluations']:3} evaluations {row['seconds']:5.1f} s"
            print(f"{name:22} {size!s:9} {cost}  {row['text']}", flush=True)
        print(f"{suite}: {matches} of {len(SUITES[suite])} match\n")


if __name__ == "__main__":
    main()

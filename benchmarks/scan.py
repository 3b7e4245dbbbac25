"""Evaluations of N2 CAS(6,6)/cc-pVDZ from 0.9 to 3.0 Å, as a scan and from cold starts."""

from dataclasses import replace

import flagcore
from flagcore.io.reading import read_source
from harness import ROOT

if __name__ == "__main__":
    path = read_source(ROOT / "docs/examples/nitrogen.xyz").frames
    print(
        "| goal | start | for the guess | on the model | in all | largest difference / Eh |",
        "|---|---|--:|--:|--:|--:|",
        sep="\n",
    )
    for goal in ("minimum", "stationary"):
        job = flagcore.Job(
            flagcore.Molecule(["N", "N"], path[0]), "casscf", "cc-pvdz", {"active_space": [6, 6], "goal": goal}
        )
        warm = flagcore.scan(job, path)
        cold = [flagcore.run(replace(job, molecule=job.molecule.at(frame))) for frame in path]
        difference = max(abs(a.energy - b.energy) for a, b in zip(warm, cold, strict=True))
        for name, results in (("scan", warm), ("cold", cold)):
            guess, own = (
                sum(sum(getattr(r, key).values()) for r in results)
                for key in ("guess_evaluations", "evaluations")
            )
            print(f"| {goal} | {name} | {guess} | {own} | {guess + own} | {difference:.0e} |")

"""The tables and figures of paper.py, from its log."""

import numpy as np

PUBLISHED = {
    "RSD": ("115.9 ± 112.9", "32.3 ± 12.5"),
    "RCG": ("31.9 ± 11.6", "15.4 ± 3.0"),
    "R-LBFGS (dynamic)": ("37.9 ± 11.3", "19.2 ± 3.5"),
    "R-LBFGS (fixed)": ("35.6 ± 15.2", "19.1 ± 3.7"),
    "SCI (DIIS)": ("38.4 ± 26.0", "14.9 ± 6.2"),
    "SCI (no DIIS)": ("61.5 ± 25.1", "21.6 ± 9.9"),
    "NEO": ("12.2 ± 1.8", "5.1 ± 0.5"),
}
"""The paper's table of mean iterations, from RHF and from UNO orbitals."""


def table(header, lines):
    print("", f"| {' | '.join(header)} |", "|---" * len(header) + "|", sep="\n")
    for cells in lines:
        print(f"| {' | '.join(map(str, cells))} |")


def under(rows, prefix):
    return {key.removeprefix(prefix): row for key, row in rows.items() if key.startswith(prefix)}


def casscf_line(rows, label):
    cells = [label]
    for guess, published in zip(("rhf", "uno"), PUBLISHED[label], strict=True):
        runs = [row for key, row in rows.items() if key.endswith(f"|{guess}|{label}")]
        counts = [run["iterations"] for run in runs] or [np.nan]
        failed = sum(not run["converged"] for run in runs)
        remark = f" ({failed} unconverged)" if failed else ""
        cells += [f"{np.mean(counts):.1f} ± {np.std(counts):.1f}{remark}", published]
        cells.append(f"{np.mean([run['evaluations'] for run in runs] or [np.nan]):.0f}")
    return [*cells, len(runs)]


def run_lines(runs):
    return [
        [label, run["iterations"], run["evaluations"], f"{run['energy']:.6f}", f"{run['history'][-1][1]:.0e}"]
        for label, run in runs.items()
    ]


def report(rows, folder):
    header = ["Algorithm", "From RHF", "paper", "evaluations", "From UNO", "paper", "evaluations", "Molecules"]
    table(header, [casscf_line(under(rows, "casscf/"), label) for label in PUBLISHED])
    for prefix in ("Ti2O4|", "transport|"):
        table([prefix[:-1], "Iterations", "Evaluations", "Energy", "Gradient"], run_lines(under(rows, prefix)))
    states = under(rows, "irrep|").items()
    table(
        ["Irrep", "Energy", "Open shells", "Stable"],
        [[name, f"{row['energy']:.6f}", " ".join(row["open"]).lower(), row["stable"]] for name, row in states],
    )
    print("\ntwo minima of pyridine:", rows.get("two minima"))
    if folder:
        draw(rows, folder)


def draw(rows, folder):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(4, 2, figsize=(9, 11), layout="constrained")
    titles = {
        "Ti2O4|core|": "Ti₂O₄ from core",
        "Ti2O4|good|": "Ti₂O₄ from the good guess",
        "transport|": "Pyridine, by transport",
    }
    for (prefix, title), (left, right) in zip(titles.items(), panels, strict=False):
        for label, run in under(rows, prefix).items():
            energies, gradients = np.array(run["history"]).T
            left.semilogy(np.maximum(energies - energies[-1], 1e-11)[:-1], label=label)
            right.semilogy(gradients)
        left.set(title=title, xlabel="iteration", ylabel="energy above the end / Eh")
        right.set(title=title, xlabel="iteration", ylabel="gradient norm")
        left.legend(fontsize=8)
    for label, run in under(rows, "Ti2O4|diis|").items():
        panels[3, 0].semilogy(np.array(run["history"])[:, 1], label=label)
    panels[3, 0].set(title="Ti₂O₄, DIIS from the good guess", xlabel="iteration", ylabel="gradient norm")
    panels[3, 0].legend(fontsize=6)
    values = rows.get("two minima", {}).get("singular_values", [])
    panels[3, 1].bar(range(1, len(values) + 1), values)
    panels[3, 1].set(title="Two minima of pyridine", xlabel="number", ylabel="singular value")
    figure.savefig(folder / "paper.png", dpi=90)

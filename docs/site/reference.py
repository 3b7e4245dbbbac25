"""A MkDocs hook that writes the API reference from each public module's `__all__`, a page for each role.

A name that `ROLES` does not list still appears: a Protocol under `ABILITIES`, anything else under `HELPERS`.
"""

import logging
import re
from importlib import import_module
from inspect import get_annotations
from pkgutil import resolve_name

from mkdocs.structure.files import File

MODULES = ("flagcore", "flagcore.engine", "flagcore.testing", "flagcore_pyscf", "flagcore_ase")
ABILITIES, HELPERS = "Optional abilities", "Helpers"
ROLES = {
    "Running a job": "compute run scan minimise wrap register Job Molecule Options InputError CalculationError"
    " NO_ATOMS Flagcore",
    "From one geometry to the next": "Surface SurfacePoint Derivatives PathCheckpoint RigidScan optimize",
    "Properties and corrections": "Property PropertyResult States Table Column Plot Curve OrbitalSet"
    " EnergyCorrection MixingCorrection CorrectionContext Wavefunction",
    "Commands": "Command JobCommand CommandContext",
    "Results and progress": "Result Orbitals Minimum Stop Interrupted Iteration Milestone write_orbitals",
    "Energy models": "EnergyModel Evaluation Partition Method ProjectorModel Projectors OccupiedModel",
    "Hosts and integrals": "Adapter Host ModelHost Integrals IntegralChoice IntegralSet ThreeIndex Functional",
    "CI solvers": "ActiveSpaceSolver ActiveHamiltonian ActiveState CiCoupling",
    "Guesses": "Guess GuessContext",
    "Solvers": "Solver Goal Problem LineSearch Line Trial Preconditioner FockBlock",
    "Geometry": "Manifold Retraction Move Transport",
    "Files and basis sets": "Reader Writer ResultWriter InputFile FileContents StoredOrbitals"
    " GaussianBasis Shell",
    ABILITIES: "",
    "Registering and checking": "hookimpl Factories Requires plugin check_plugin check_model check_integrals"
    " Verdict Finding",
    HELPERS: "",
}
# Its fields have a page of their own.
_OPTIONS = """::: flagcore.Options
    options: {members: false, show_bases: false}

[Options](../options.md) lists the fields."""
_FENCE_LINK_OR_HEADING = r"^```.*?^```|\[[^\]\n]*\][(\[]|^#[^\n]*"


def public_paths():
    """The dotted path of every public name."""
    return [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]


def paths_by_role():
    """The public paths under each role: those of `ROLES` in its order, then the others."""
    paths = public_paths()
    roles = {
        role: [path for name in names.split() for path in paths if path.endswith(f".{name}")]
        for role, names in ROLES.items()
    }
    placed = {path for members in roles.values() for path in members}
    for path in paths:
        if path not in placed:
            roles[ABILITIES if protocol_members(path) else HELPERS].append(path)
    return roles


def protocol_members(path):
    """The public methods and attributes of a Protocol, inherited ones included; none for any other object."""
    value = resolve_name(path)
    if not getattr(value, "_is_protocol", False):
        return set()
    names = {name for base in value.__mro__ for name in (*vars(base), *get_annotations(base))}
    return {name for name in names if not name.startswith("_") or name == "__call__"}


def pages():
    """The Markdown of the reference, by the page's place in the site."""
    return {
        _place(role): "\n\n".join(
            [f"# {role}", *(_OPTIONS if path == "flagcore.Options" else f"::: {path}" for path in paths)]
        )
        for role, paths in paths_by_role().items()
    }


def _place(role):
    return f"api/{role.lower().replace(' ', '-')}.md"


def on_config(config):
    def extend(entries):
        for entry in entries:
            if isinstance(entry, dict):
                (title, children), *_ = entry.items()
                if title == "Python API":
                    children[1:] = pages()
                elif isinstance(children, list):
                    extend(children)

    extend(config.nav)


def on_files(files, config):
    for place, text in pages().items():
        files.append(File.generated(config, place, content=text))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        rows = [
            f"| [{role}]({_place(role)}) | "
            + ", ".join(f"[`{path.removeprefix('flagcore.')}`][{path}]" for path in paths)
            + " |"
            for role, paths in paths_by_role().items()
        ]
        markdown = markdown.replace("<!-- roles -->", "\n".join(["| Role | Names |", "|---|---|", *rows]))
    return _with_names_linked(markdown)


def on_page_content(html, page, **_):
    """Warn, which fails a strict build, of a public name or a Protocol's member that its page does not show."""
    for role, paths in paths_by_role().items():
        if page.file.src_uri == _place(role):
            members = [f"{path}.{member}" for path in paths for member in sorted(protocol_members(path))]
            if missing := [path for path in (*paths, *members) if f'id="{path}"' not in html]:
                logging.getLogger("mkdocs.hooks.reference").warning(
                    "The reference lacks %s", ", ".join(missing)
                )


def _with_names_linked(markdown):
    """Link code such as `Problem` or `flagcore.run(job)` to its entry in the reference."""
    paths = {path: path for path in public_paths()}
    paths |= {name: path for path in paths if (name := path.rpartition(".")[2])[0].isupper()}

    def linked(match):
        path = paths.get((match["code"] or "").partition("(")[0])
        return f"[{match[0]}][{path}]" if path else match[0]

    return re.sub(_FENCE_LINK_OR_HEADING + r"|`(?P<code>[^`\n]+)`", linked, markdown, flags=re.M | re.S)

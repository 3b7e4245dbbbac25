"""The one check of what a job's options and plugins need and exclude. It computes no integral."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from flagcore.base.errors import InputError, suggest
from flagcore.job.options import Options
from flagcore.models.state_groups import GroupedSolver
from flagcore.optimise.plan import Plan
from flagcore.protocols.abilities import HamiltonianAdapter, SolvatedModel
from flagcore.protocols.host import Adapter, Host, ModelHost
from flagcore.protocols.integrals import RespondingSolver
from flagcore.protocols.probing import members, supports
from flagcore.protocols.requirements import Requires, refuse_excluded, requires_of
from flagcore.protocols.states import StateModel, TransitionSolver

_PROTOCOLS = {each.__name__: each for each in (Adapter, HamiltonianAdapter, Host, SolvatedModel, StateModel)}
"""Those that roles name, which lie in a lower layer."""
_OF_ROOTS = Requires(
    needs=(TransitionSolver, RespondingSolver),
    excludes=("solvent",),
    advice="the gradient of the average is available",
)
_PARTS = {"Adapter": "adapter", "Host": "host", "Model": "model", "Solver": "solver"}
"""By the end of a Protocol's name."""
_IN_WORDS: dict[type, str] = {
    Host: "an adapter that supplies Integrals",
    StateModel: "a method with a CI, such as 'casscf'",
}


@dataclass(frozen=True)
class Parts:
    """What a job has been given so far: the `plugins` by their labels, and the parts that have abilities.

    `known` has the "adapter", and later the "host", the "model" and its CI "solver". Without the first, there
    is no job, but a model of the user's own.
    """

    method: str = ""
    plugins: Mapping[str, Any] = field(default_factory=dict)
    known: Mapping[str, Any] = field(default_factory=dict)

    def with_plugins(self, plugins: Mapping[str, Any]) -> Self:
        return replace(self, plugins={**self.plugins, **plugins})

    def with_model(self, host: object, model: object, options: Options) -> Self:
        solver = model.solver if supports(model, StateModel) else None
        solver = solver.solver if isinstance(solver, GroupedSolver) else solver
        parts = replace(self, known={**self.known, "host": host, "model": model, "solver": solver})
        return parts.with_plugins({f"the active_space_solver '{options.active_space_solver['name']}'": solver})

    def of_plan(self, plan: Plan) -> Self:
        made = {**vars(plan.reported), "solver": plan.solver, "goal": plan.goal}
        return self.with_plugins(
            {f"the {kind} '{own['name']}'": made[kind] for kind, own in plan.choices.items()}
        )


def check_requirements(options: Options, driver: str, parts: Parts) -> None:
    """Refuse by name what cannot work. Needs of parts that are not known yet wait for a later call."""
    for option, label, requires in _declarations(options, driver, parts):
        refuse_excluded(label, requires, options, driver)
        for need in requires.needs:
            if lack := _lack(need, option, options, parts):
                raise InputError(f"{label} needs {lack}" + f"; {requires.advice}" * bool(requires.advice))


def _declarations(options: Options, driver: str, parts: Parts) -> Iterator[tuple[str, str, Requires]]:
    """Each with its option, if it is one's, and what to call it."""
    for name, role in options.roles().items():
        # The orbitals that are handed to `minimise` take the place of a start.
        if options.is_set(name) and (parts.method or role.part != "start"):
            needs = [_PROTOCOLS[need] for need in role.needs]
            needs += [StateModel] * (name == "states" and bool(options.groups))
            label = f"the correction '{options.correction['name']}'" if name == "correction" else f"'{name}'"
            yield name, label, Requires(needs=needs, excludes=role.excludes)
    if options.couplings or (driver == "gradient" and options.root and len(options.weights) > 1):
        yield "", "'couplings'" if options.couplings else "the gradient of a root", _OF_ROOTS
    yield from (("", label, requires_of(plugin)) for label, plugin in parts.plugins.items())


def _lack(need: type | str, option: str, options: Options, parts: Parts) -> str | None:
    """In words, unless the need is met or cannot be judged yet."""
    known = parts.known
    if isinstance(need, str):
        if need not in options.roles():
            return f"the option '{need}', which does not exist{suggest(need, options.roles())}"
        return (
            None if options.is_set(need) else "more than one of 'states'" if need == "states" else f"'{need}'"
        )
    part = next((part for end, part in _PARTS.items() if need.__name__.endswith(end)), None)
    if not parts.method and (option or part in ("adapter", "host")):
        return "a job; a model of your own must see to that itself"
    if part != "adapter" and "model" not in known:
        return None
    # A Protocol's name only says where to look first.
    if any(_has(each, need, option) for each in ([known["adapter"]] if part == "adapter" else known.values())):
        return None
    adapter, method = f"'{options.adapter['name']}'", f"'{parts.method}'"
    if need is HamiltonianAdapter:
        return f"another adapter: the adapter {adapter} does not have '{option or 'it'}', and 'pyscf' does"
    if part == "solver" and known.get("solver") is None:
        return f"{_IN_WORDS[StateModel]}, and {method} has none"
    what, chosen = {
        "model": ("a method whose model", method),
        "solver": ("an active_space_solver that", f"'{options.active_space_solver['name']}'"),
    }.get(part or "", ("an adapter that", adapter))
    return f"{_IN_WORDS.get(need, f'{what} supports {need.__name__}')}, not {chosen}"


def _has(part: Any, ability: type, option: str) -> bool:
    """A member that is False withdraws an ability."""
    if not supports(part, ability) or (ability is Host and supports(part, ModelHost)):
        return False
    if ability is HamiltonianAdapter and option:  # one that does not know it would give the energy without
        return option in part.hamiltonian_options
    return all(getattr(part, name) is not False for name in members(ability))

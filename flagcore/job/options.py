"""The one set of options behind QCSchema keywords, TOML files, `--set` and Python arguments."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    model_validator,
)

from flagcore.base.linalg import LINEAR_DEPENDENCE
from flagcore.job.option_values import (
    STRICT,
    Addition,
    Choice,
    Count,
    Instance,
    Positive,
    Weight,
    Whole,
    as_chain,
    as_goal,
    as_size,
    as_table,
    as_tables,
    in_megabytes,
    lower_case,
    lower_keys,
    off,
    split_commas,
    validated,
)
from flagcore.job.point_charges import as_point_charges
from flagcore.job.roles import Role
from flagcore.job.solvent import Solvent, as_solvent
from flagcore.job.spin_coupling import SpinCoupling, as_spin_coupling
from flagcore.job.state_names import as_state
from flagcore.job.states import Coupling, StateGroup, as_couplings, as_states, raw_weights, some_weight
from flagcore.job.symmetry import GroupInAxes, as_group_in_axes, distinct_irreps


class SearchOptions(BaseModel):
    """How the goal `lowest` searches."""

    model_config = STRICT

    budget: Whole = Field(2000, description="About how many cheap evaluations all starts together may take.")
    patience: Count = Field(16, description="Stop after this many starts in a row without a lower minimum.")
    width: Annotated[Count, Field(le=1000)] = Field(
        2, description="Starts in one round, which can run side by side."
    )
    window: Positive = Field(0.05, description="Drop a start that will end this many hartree above the lowest.")
    basis: Annotated[str, BeforeValidator(lower_case)] = Field(
        "auto", description="A smaller basis to search in, or `none`. `auto` is def2-SVP where that saves much."
    )


def _search(value: Any) -> Any:
    return validated(SearchOptions, value, " of search") if isinstance(value, Mapping) else value


class Options(BaseModel):
    """Every keyword of a job. A plugin is chosen by its name, or by a table with `name` and its options."""

    model_config = STRICT

    adapter: Annotated[Choice, Role("hamiltonian", defines_energy=True)] = Field(
        "pyscf", description="The host code that supplies the integrals."
    )
    goal: Annotated[Any, AfterValidator(as_goal), Role("optimiser")] = Field(
        "minimum",
        description="`minimum` converges, tests the Hessian and leaves saddles; `stationary` only converges; "
        "`lowest` searches among minima. Plugins add others.",
    )
    method_options: Annotated[
        dict[str, Any] | None, Role("wavefunction", defines_energy=True, needs=("Host",))
    ] = Field(None, description="A table of options for a plugin's method, which `flagcore plugins` lists.")
    active_space: Annotated[
        tuple[Count, Count] | None, BeforeValidator(as_size), Role("wavefunction", defines_energy=True)
    ] = Field(
        None,
        description='CASSCF: `[electrons, orbitals]`, or `"auto"` for the size that the AVAS `labels` give, or '
        'else the natural occupations. With `labels`, the default is `"auto"`.',
    )
    active_orbitals: Annotated[
        tuple[Count, ...] | None, BeforeValidator(split_commas), Role("start", needs=("Host",))
    ] = Field(
        None,
        description='The guess orbitals to make active, counted from 1. With `guess = "auto"` they are '
        "the canonical RHF or ROHF orbitals.",
    )
    keep_active_space: Annotated[bool | None, Role("optimiser", needs=("Adapter",))] = Field(
        None,
        description="Whether to stay at a saddle where leaving it would replace an active orbital or split "
        "degenerate states. By default, orbitals named by `active_orbitals` or AVAS `labels` are kept, and so "
        "is degeneracy, unless the goal is `lowest`.",
    )
    states: Annotated[
        Count | tuple[Weight, ...] | tuple[StateGroup, ...],
        BeforeValidator(as_states),
        AfterValidator(some_weight),
        Role("states", defines_energy=True, needs=("Host",)),
    ] = Field(
        1,
        description="CASSCF: how many of the lowest roots to average; a list of their weights; or a "
        "list of groups "
        "such as `{multiplicity = 4, roots = 10}`, each with an optional `irrep` and `weights`.",
    )
    root: Annotated[
        Annotated[int | str | None, BeforeValidator(lambda state: state if state is None else as_state(state))],
        Role("states", needs=("StateModel",)),
    ] = Field(
        None,
        description="The state of an average whose energy or gradient is returned: its number, from 1 by "
        "energy, or its name, such as `S1` or `T1`.",
    )
    couplings: Annotated[
        tuple[Coupling, ...], BeforeValidator(as_couplings), Role("states", needs=("StateModel",))
    ] = Field(
        (),
        description='Pairs of states for derivative couplings, such as `[[1, 2]]` or `[["S0", "S1"]]`. In an '
        "average over several spins, names, or tables such as `{multiplicity = 1, states = [1, 2]}`, which "
        "count within that spin.",
    )
    correction: Annotated[
        Any,
        AfterValidator(lambda choice: choice and as_table(choice)),
        BeforeValidator(off),
        Role("wavefunction", needs=("Host", "StateModel"), excludes=("gradient", "couplings")),
    ] = Field(None, description="A correction to the energy of each CASSCF state. The method `nevpt2` sets it.")
    properties: Annotated[tuple[Any, ...], BeforeValidator(as_tables), Role("output", needs=("Host",))] = Field(
        (), description="A list of properties to compute from the converged states, by name or as tables."
    )
    spin_coupling: Annotated[
        SpinCoupling | None,
        BeforeValidator(as_spin_coupling),
        BeforeValidator(off),
        Role("wavefunction", defines_energy=True, needs=("Host",)),
    ] = Field(
        None,
        description='ROHF: one spin function, by a sign for each open orbital, such as `"+++++-----"`; '
        "or by the unpaired electrons of atoms, such as `{Fe1 = 5, Fe2 = -5}`.",
    )
    symmetry: Annotated[
        bool | str,
        Field(union_mode="left_to_right"),
        Role("wavefunction", defines_energy=True, needs=("Host",)),
    ] = Field(
        False, description="`true` for the largest subgroup of D2h that the molecule has, or the name of one."
    )
    point_group: Annotated[
        GroupInAxes | None,
        BeforeValidator(as_group_in_axes),
        BeforeValidator(off),
        Role("wavefunction", defines_energy=True, needs=("Host",)),
    ] = Field(
        None,
        description="A group with the directions of its x, y and z, as in "
        '`{name = "C2v", axes = [[0, 1, 0], [1, 0, 0], [0, 0, 1]]}`. It turns `symmetry` on.',
    )
    irrep: Annotated[str | None, Role("states", defines_energy=True, needs=("Host",))] = Field(
        None, description="The state's irrep, such as `B2u`. It turns `symmetry` on."
    )
    occupations: Annotated[
        dict[str, tuple[Whole, Whole]] | None,
        AfterValidator(distinct_irreps),
        Role("states", defines_energy=True, needs=("Host",)),
    ] = Field(
        None,
        description="Fixed numbers of inactive and active orbitals in some irreps, as in `{A1 = [3, 1]}`. "
        "It turns `symmetry` on.",
    )
    guess: Annotated[Choice, Role("start", needs=("Host",))] = Field(
        "auto", description="The starting orbitals."
    )
    integrals: Annotated[Choice, Role("optimiser", defines_energy=True)] = Field(
        "accelerated", description="Which two-electron integrals are used, and when."
    )
    ecp: Annotated[str | dict[str, str] | None, Role("hamiltonian", defines_energy=True)] = Field(
        None, description="A core potential's name, or a table of names by element or atom."
    )
    element_basis: Annotated[
        dict[str, str] | None, Role("hamiltonian", defines_energy=True, needs=("Adapter",))
    ] = Field(
        None,
        description='Bases for elements or atoms, in place of `model.basis`: `{Cr = "def2-tzvp"}`.',
    )
    relativity: Annotated[
        Literal["x2c"] | None,
        BeforeValidator(lower_case),
        BeforeValidator(off),
        Role("hamiltonian", defines_energy=True, needs=("HamiltonianAdapter",)),
    ] = Field(None, description="`x2c` for the spin-free one-electron X2C Hamiltonian.")
    point_charges: Annotated[
        tuple[tuple[float, ...], ...],
        BeforeValidator(as_point_charges),
        BeforeValidator(off),
        Role("hamiltonian", defines_energy=True, needs=("HamiltonianAdapter",)),
    ] = Field(
        (),
        description="Rows of `[charge, x, y, z]` in bohr; or a file of such lines, by its name or as "
        '`{file = "...", unit = "angstrom", columns = "x y z q"}`.',
    )
    solvent: Annotated[
        Solvent | None,
        BeforeValidator(as_solvent),
        BeforeValidator(off),
        Role("hamiltonian", defines_energy=True, needs=("HamiltonianAdapter", "SolvatedModel")),
    ] = Field(
        None,
        description='A continuum in equilibrium with the density: `{name = "cpcm", epsilon = 78.3553}`. '
        "The name may also be `iefpcm` or `cosmo`. `radii = {Mn = 1.4}` sets van der Waals radii by element, "
        "in ångström.",
    )
    cartesian: Annotated[bool, Role("hamiltonian", defines_energy=True)] = Field(
        False, description="Cartesian instead of spherical basis functions."
    )
    overlap_threshold: Annotated[Positive, Field(ge=1e-11, le=1e-2), Role("optimiser", defines_energy=True)] = (
        Field(
            LINEAR_DEPENDENCE,
            description="Combinations of basis functions with a smaller eigenvalue of the overlap are dropped.",
        )
    )
    grid: Annotated[Whole, Field(le=9), Role("hamiltonian", defines_energy=True)] = Field(
        3, description="How fine the grid of a functional is, from 0 to 9."
    )
    gradient_tolerance: Annotated[Positive, Role("optimiser")] = Field(
        1e-5, description="On the Frobenius norm of the Riemannian gradient. For nuclear derivatives, 1e-6."
    )
    max_iterations: Annotated[Whole, Role("optimiser")] = Field(2000, description="0 only evaluates the guess.")
    seed: Annotated[Whole, Role("optimiser")] = Field(0, description="Seeds every random choice.")
    search: Annotated[SearchOptions, BeforeValidator(_search), Role("optimiser")] = Field(
        SearchOptions.model_validate({}), description='A table of options for `goal = "lowest"`.'
    )
    solver: Annotated[Choice, BeforeValidator(as_chain), Role("optimiser")] = Field(
        "auto",
        description="The optimisation algorithm, or a list of them, each with a `tolerance`.",
    )
    manifold: Annotated[Choice, Role("optimiser")] = Field("auto", description="`auto` is `flag`.")
    retraction: Annotated[Choice, Role("optimiser")] = Field("auto", description="`auto` is `exp`.")
    transport: Annotated[Choice, Role("optimiser")] = Field("auto", description="`auto` is `none`.")
    preconditioner: Annotated[Choice, Role("optimiser")] = Field(
        "auto", description="`auto` is `sylvester`, or `identity` for a model without Fock matrices."
    )
    line_search: Annotated[Choice, Role("optimiser")] = Field(
        "auto", description="`auto` is the one that the solver prefers."
    )
    active_space_solver: Annotated[Choice, Role("wavefunction")] = Field(
        "fci", description="The CI solver of CASSCF."
    )
    threads: Annotated[Annotated[Count, Field(le=4096)] | None, Role("resources")] = Field(
        None, description="By default `OMP_NUM_THREADS`, or else every usable core."
    )
    max_memory: Annotated[Positive | None, BeforeValidator(in_megabytes), Role("resources")] = Field(
        None,
        description='In MB, or with a unit, as in `"8 GB"`. By default 80% of what the machine has free and '
        "its control group allows.",
    )

    @model_validator(mode="after")
    def _end_with_the_last_stage(self) -> Self:
        if self.solver["name"] == "chain" and (
            last := (self.solver.get("stages") or [{}])[-1].get("tolerance")
        ):
            given = "gradient_tolerance" in self.model_fields_set
            vars(self)["gradient_tolerance"] = min(last, self.gradient_tolerance) if given else last
        return self

    @classmethod
    def roles(cls) -> dict[str, Role]:
        """What each option is for, and what it needs."""
        fields = cls.model_fields.items()
        return {name: next(m for m in field.metadata if isinstance(m, Role)) for name, field in fields}

    def is_set(self, name: str) -> bool:
        """Whether this option asks for anything but its default."""
        value, default = getattr(self, name), type(self).model_fields[name].default
        if name == "states":
            return len(self.weights) > 1 or bool(self.groups)
        if name == "root":
            return value not in (None, 1) and len(self.weights) > 1
        return value not in (default, {"name": default}, {}, *([False] if default is None else []))

    @property
    def weights(self) -> tuple[float, ...]:
        """Of the states, group by group; they sum to 1."""
        given = raw_weights(self.states)
        return tuple(weight / sum(given) for weight in given)

    @property
    def groups(self) -> tuple[StateGroup, ...]:
        """The groups of `states`, if it has any."""
        return (
            () if isinstance(self.states, int) else tuple(g for g in self.states if isinstance(g, StateGroup))
        )

    @property
    def names_irreps(self) -> bool:
        return bool(self.irrep or any(group.irrep for group in self.groups))

    @property
    def names_orbitals(self) -> bool:
        labelled = self.guess["name"] == "avas" and self.guess.get("labels")
        return bool(self.active_space and (self.active_orbitals or labelled))

    @property
    def keeps_orbitals(self) -> bool:
        return self.keeps_degeneracy and (self.names_orbitals or bool(self.keep_active_space))

    @property
    def keeps_degeneracy(self) -> bool:
        return self.goal != "lowest" if self.keep_active_space is None else self.keep_active_space

    @property
    def symmetric(self) -> bool:
        return bool(self.symmetry or self.point_group or self.names_irreps or self.occupations)


_TABLES = {"solvent": "name", "point_charges": "file"} | dict.fromkeys(
    ("element_basis", "spin_coupling", "ecp", "occupations", "method_options"), ""
)
"""The options that are tables but no plugins, each with the entry that a plain string stands for."""


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win. A table without a `name` adds options to the plugin that an earlier layer chose."""
    result: dict[str, Any] = {}
    for layer in layers:
        for key, value in lower_keys(layer).items():
            field, earlier = Options.model_fields.get(key), off(result.get(key))
            if (
                isinstance(value, Mapping)
                and key in _TABLES
                and (isinstance(value, Addition) or key in ("element_basis", "method_options"))
            ):
                named = {_TABLES[key]: earlier} if isinstance(earlier, str) and _TABLES[key] else {}
                kept = earlier.items() if isinstance(earlier, Mapping) else named.items()
                replaced = {str(name).lower() for name in value}
                result[key] = Addition(
                    {name: item for name, item in kept if str(name).lower() not in replaced} | dict(value)
                )
                continue
            if (
                isinstance(value, Mapping)
                and not isinstance(value, Instance)
                and key not in ("ecp", "occupations")
            ):
                value = lower_keys(value)
            if (
                field
                and (field.validate_default or key == "goal")
                and isinstance(value, Mapping)
                and not {"name", "file"} & set(value)
            ):
                earlier = result.get(key, field.default)
                value = {**(earlier if isinstance(earlier, Mapping) else {"name": earlier}), **value}
            elif isinstance(value, Mapping) and key == "search" and isinstance(result.get(key), Mapping):
                value = {**result[key], **value}
            result[key] = value
    return result

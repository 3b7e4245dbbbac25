"""The one set of options behind QCSchema keywords, TOML files, `--set` and Python arguments."""

from collections.abc import Mapping
from math import inf
from typing import Annotated, Any, Literal, Self, TypeVar, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    TypeAdapter,
    model_validator,
)
from pydantic import ValidationError as PydanticError

from flagcore.errors import InputError, suggest
from flagcore.limits import MAX_STATES

Model = TypeVar("Model", bound=BaseModel)
STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)


class Instance(dict[str, Any]):
    """The choice of an object from Python. As a table it holds only the name of its class."""

    def __init__(self, plugin: object) -> None:
        super().__init__(name=type(plugin).__name__)
        self.plugin = plugin


def lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered = {str(key).lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        twice = next(key for key in table if sum(str(other).lower() == str(key).lower() for other in table) > 1)
        raise InputError(f"the key '{twice}' is given twice, in different letter case")
    return lowered


def as_table(choice: Any) -> dict[str, Any]:
    """A plugin's name, a table with its name and options, or the plugin itself, as a table."""
    if isinstance(choice, Instance):
        return choice
    if type(choice).__module__ not in ("builtins", "datetime") and not isinstance(choice, str | Mapping):
        return Instance(choice)
    table = (
        {"name": choice}
        if isinstance(choice, str)
        else lower_keys(choice)
        if isinstance(choice, Mapping)
        else choice
    )
    if isinstance(table, Mapping) and "file" in table:
        table = {"name": "file", **table}
    if not isinstance(table, Mapping) or not isinstance(table.get("name"), str):
        raise ValueError("give a plugin's name, or a table with a 'name'")
    return {**table, "name": table["name"].strip().lower()}


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


def _megabytes(value: Any) -> Any:
    if isinstance(value, str) and value.strip()[-1:].isalpha():
        return TypeAdapter(ByteSize).validate_python(value) / 1e6
    return _no_boolean(value)


def _split_commas(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Choice = Annotated[Any, AfterValidator(as_table), Field(validate_default=True)]
Whole = Annotated[int, BeforeValidator(_no_boolean), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_no_boolean), Field(gt=0)]
Positive = Annotated[float, BeforeValidator(_no_boolean), Field(gt=0)]
Weight = Annotated[float, BeforeValidator(_no_boolean), Field(ge=0)]


def _split_weights(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) and "," in value else value


def _some_weight(states: int | tuple[float, ...]) -> int | tuple[float, ...]:
    if (states if isinstance(states, int) else len(states)) > MAX_STATES:
        raise ValueError(f"the limit is {MAX_STATES} states")
    if not (isinstance(states, int) or sum(states) > 0):
        raise ValueError("some weight must be positive")
    return states


def _stages(choice: Any) -> Any:
    if isinstance(choice, Mapping) and choice.get("name") == "chain":
        choice = choice.get("stages", [])
    if not isinstance(choice, list | tuple):
        return choice
    stages = [dict(as_table(stage)) for stage in choice]
    for stage in stages:
        if "gradient_tolerance" in stage:
            stage["tolerance"] = stage.pop("gradient_tolerance")
        tolerance = stage.get("tolerance", 1.0)
        if isinstance(tolerance, bool) or not isinstance(tolerance, int | float) or not 0 < tolerance < inf:
            raise ValueError("a stage's tolerance must be a positive number")
    return {"name": "chain", "stages": stages}


class SearchOptions(BaseModel):
    """How the goal `lowest` searches."""

    model_config = STRICT

    budget: Whole = Field(2000, description="About how many cheap evaluations all starts together may take.")
    patience: Count = Field(16, description="Stop after this many starts in a row without a lower minimum.")
    width: Annotated[Count, Field(le=1000)] = Field(
        2, description="Starts in one round, which can run side by side."
    )
    window: Positive = Field(0.05, description="Drop a start that will end this many hartree above the lowest.")
    basis: Annotated[str, BeforeValidator(_lower)] = Field(
        "auto", description="A smaller basis to search in, or `none`. `auto` is def2-SVP where that saves much."
    )


def _search(value: Any) -> Any:
    return validated(SearchOptions, value, " of search") if isinstance(value, Mapping) else value


class Options(BaseModel):
    """Every keyword of a job. A plugin is chosen by its name, or by a table with `name` and its options."""

    model_config = STRICT

    adapter: Choice = Field("pyscf", description="The host code that supplies the integrals.")
    goal: Literal["minimum", "stationary", "lowest"] = Field(
        "minimum",
        description="`minimum` converges, tests the curvature and leaves saddles; `stationary` only converges; "
        "`lowest` searches among minima.",
    )
    active_space: Annotated[tuple[Count, Count] | None, BeforeValidator(_split_commas)] = Field(
        None, description="`[electrons, orbitals]`. Required for CASSCF."
    )
    active_orbitals: Annotated[tuple[Count, ...] | None, BeforeValidator(_split_commas)] = Field(
        None,
        description='The guess orbitals to make active, counted from 1. With `guess = "auto"` they are '
        "the canonical RHF or ROHF orbitals.",
    )
    states: Annotated[
        Count | tuple[Weight, ...], BeforeValidator(_split_weights), AfterValidator(_some_weight)
    ] = Field(1, description="CASSCF: how many of the lowest roots to average, or a list of their weights.")
    symmetry: Annotated[bool | str, Field(union_mode="left_to_right")] = Field(
        False, description="`true` for the largest subgroup of D2h that the molecule has, or the name of one."
    )
    irrep: str | None = Field(None, description="The state's irrep, such as `B2u`. It turns `symmetry` on.")
    occupations: dict[str, tuple[Whole, Whole]] | None = Field(
        None,
        description="Fixed numbers of internal and active orbitals in some irreps, as in `{A1 = [3, 1]}`. "
        "It turns `symmetry` on.",
    )
    guess: Choice = Field("auto", description="The starting orbitals.")
    integrals: Choice = Field("accelerated", description="Which two-electron integrals are used, and when.")
    ecp: str | dict[str, str] | None = Field(
        None, description="A core potential's name, or a table of names by element."
    )
    cartesian: bool = Field(False, description="Cartesian instead of spherical basis functions.")
    grid: Annotated[Whole, Field(le=9)] = Field(
        3, description="How fine the grid of a functional is, from 0 to 9."
    )
    gradient_tolerance: Positive = Field(
        1e-5, description="On the Frobenius norm of the Riemannian gradient. For the driver `gradient`, 1e-6."
    )
    max_iterations: Whole = Field(2000, description="0 only evaluates the guess.")
    seed: Whole = Field(0, description="Seeds every random choice.")
    search: Annotated[SearchOptions, BeforeValidator(_search)] = Field(
        SearchOptions.model_validate({}), description='A table of options for `goal = "lowest"`.'
    )
    solver: Annotated[Choice, BeforeValidator(_stages)] = Field(
        "auto",
        description="The optimisation algorithm, or a list of them, each with a `tolerance`.",
    )
    manifold: Choice = Field("auto", description="`auto` is `flag`.")
    retraction: Choice = Field("auto", description="`auto` is `exp`.")
    transport: Choice = Field("auto", description="`auto` is `none`.")
    preconditioner: Choice = Field(
        "auto", description="`auto` is `sylvester`, or `identity` for a model without Fock matrices."
    )
    line_search: Choice = Field("auto", description="`auto` is the one that the solver prefers.")
    active_space_solver: Choice = Field("pyscf", description="The CI solver of CASSCF.")
    threads: Annotated[Count, Field(le=4096)] | None = Field(
        None, description="By default `OMP_NUM_THREADS`, or else every usable core."
    )
    max_memory: Annotated[Positive | None, BeforeValidator(_megabytes)] = Field(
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

    @property
    def weights(self) -> tuple[float, ...]:
        """Of the states; they sum to 1."""
        given = (1.0,) * self.states if isinstance(self.states, int) else self.states
        return tuple(weight / sum(given) for weight in given)

    @property
    def symmetric(self) -> bool:
        return bool(self.symmetry or self.irrep or self.occupations)


def validated(model: type[Model], values: Mapping[str, Any], owner: str = "") -> Model:
    """Build `model`, or raise an InputError that names the key."""
    values = {
        key: _lower(value)
        if key in model.model_fields and get_origin(model.model_fields[key].annotation) is Literal
        else value
        for key, value in lower_keys(values).items()
    }
    for key in values:
        if key not in model.model_fields:
            raise InputError(f"unknown option '{key}'{owner}{suggest(str(key), model.model_fields)}")
    try:
        return model.model_validate(dict(values))
    except PydanticError as error:
        fault = error.errors()[0]
        key = str(fault["loc"][0])
        if key not in values:
            raise InputError(f"the option '{key}'{owner} is required") from None
        reason = fault["msg"].removeprefix("Value error, ").replace("Field required", "too few items")
        raise InputError(f"bad value {repr(values[key])[:200]} for '{key}'{owner}: {reason}") from None


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win. A table without a `name` adds options to the plugin that an earlier layer chose."""
    result: dict[str, Any] = {}
    for layer in layers:
        for key, value in lower_keys(layer).items():
            field = Options.model_fields.get(key)
            if (
                isinstance(value, Mapping)
                and not isinstance(value, Instance)
                and key not in ("ecp", "occupations")
            ):
                value = lower_keys(value)
            if (
                field
                and field.validate_default
                and isinstance(value, Mapping)
                and not {"name", "file"} & set(value)
            ):
                earlier = result.get(key, field.default)
                value = {**(earlier if isinstance(earlier, Mapping) else {"name": earlier}), **value}
            elif isinstance(value, Mapping) and key == "search" and isinstance(result.get(key), Mapping):
                value = {**result[key], **value}
            result[key] = value
    return result

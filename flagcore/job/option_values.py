"""The kinds of values that options take, and how a table of them is checked."""

from collections import Counter
from collections.abc import Mapping
from math import inf
from typing import Annotated, Any, Literal, TypeVar, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    TypeAdapter,
)
from pydantic import ValidationError as PydanticError

from flagcore.base.errors import InputError, suggest

Model = TypeVar("Model", bound=BaseModel)
STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)


class Instance(dict[str, Any]):
    """The choice of an object from Python. As a table it holds only the name of its class."""

    def __init__(self, plugin: object) -> None:
        super().__init__(name=type(plugin).__name__)
        self.plugin = plugin


class Addition(dict[str, Any]):
    """Entries to add to the table that an earlier layer of options gave, as a dotted key does."""


def off(value: Any) -> Any:
    """TOML and the command line have no None."""
    return None if value is False or (isinstance(value, str) and value.strip().lower() == "none") else value


def lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered = {str(key).lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        counts = Counter(str(key).lower() for key in table)
        twice = next(key for key in table if counts[str(key).lower()] > 1)
        raise InputError(f"the key '{twice}' is given twice, in different letter case")
    return lowered


def as_table(choice: Any) -> dict[str, Any]:
    """A plugin's name, a table with its name and options, or the plugin itself, as a table."""
    if isinstance(choice, Instance):
        return choice
    # Whatever JSON or TOML can hold is a mistake rather than a plugin.
    if type(choice).__module__ not in ("builtins", "datetime") and not isinstance(choice, str | Mapping):
        return Instance(choice)
    table = {"name": choice} if isinstance(choice, str) else choice
    table = lower_keys(table) if isinstance(table, Mapping) else table
    if isinstance(table, Mapping) and "file" in table:
        table = {"name": "file", **table}
    if not isinstance(table, Mapping) or not isinstance(table.get("name"), str):
        raise ValueError("give a plugin's name, or a table with a 'name'")
    return {**table, "name": table["name"].strip().lower()}


def as_goal(choice: Any) -> str | dict[str, Any]:
    """One without options stays a name."""
    table = as_table(choice)
    return table["name"] if len(table) == 1 and not isinstance(table, Instance) else table


def as_tables(choices: Any) -> tuple[dict[str, Any], ...]:
    """A list of plugins, or one alone. Each stores its data under its name."""
    choices = split_commas(off(choices) or ())
    tables = tuple(map(as_table, choices if isinstance(choices, list | tuple) else [choices]))
    if twice := [name for name, count in Counter(table["name"] for table in tables).items() if count > 1]:
        raise ValueError(f"'{twice[0]}' is given twice")
    return tables


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


def in_megabytes(value: Any) -> Any:
    if isinstance(value, str) and value.strip()[-1:].isalpha():
        return TypeAdapter(ByteSize).validate_python(value) / 1e6
    return _no_boolean(value)


def split_commas(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


def is_auto(value: Any) -> bool:
    words = split_commas(value)
    return isinstance(words, list | tuple) and [str(word).strip().lower() for word in words] == ["auto"]


def as_size(value: Any) -> Any:
    """An active space that is yet to be chosen has no size."""
    return None if is_auto(value) else split_commas(value)


def lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Choice = Annotated[Any, AfterValidator(as_table), Field(validate_default=True)]
Whole = Annotated[int, BeforeValidator(_no_boolean), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_no_boolean), Field(gt=0)]
Positive = Annotated[float, BeforeValidator(_no_boolean), Field(gt=0)]
Weight = Annotated[float, BeforeValidator(_no_boolean), Field(ge=0)]


def as_chain(choice: Any) -> Any:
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


def validated(model: type[Model], values: Mapping[str, Any], owner: str = "") -> Model:
    """Build `model`, or raise an InputError that names the key."""
    values = {
        key: lower_case(value)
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

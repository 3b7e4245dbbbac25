"""Loads each entry point on its own, so that a broken plugin stops nothing else."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, is_dataclass
from functools import cache, cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any, get_type_hints

import pluggy
from pydantic import BaseModel, create_model

from flagcore.base.errors import InputError, suggest
from flagcore.job.option_values import STRICT, Instance, as_table, validated
from flagcore.job.options import Options
from flagcore.protocols.hooks import CONVERTERS, GROUP, KINDS, specifications
from flagcore.protocols.host import GaussianAdapter


@dataclass(frozen=True)
class Plugin:
    kind: str
    name: str
    source: str
    factory: Callable[..., Any]

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.factory) or "").split("\n")[0]

    @cached_property
    def options(self) -> type[BaseModel]:
        """The factory's keyword arguments as a pydantic model."""
        factory = self.factory
        annotated = factory.__init__ if inspect.isclass(factory) and not is_dataclass(factory) else factory
        hints = get_type_hints(annotated, include_extras=True)
        fields: dict[str, Any] = {
            name: (hints.get(name, Any), ... if argument.default is argument.empty else argument.default)
            for name, argument in inspect.signature(factory).parameters.items()
            if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
        }
        return create_model("PluginOptions", __config__=STRICT, **fields)


class Registry:
    """`plugins` are those that loaded; `broken` says, by entry point, why the others did not."""

    def __init__(self, points: Iterable[EntryPoint]) -> None:
        self.plugins: list[Plugin] = []
        self.broken: dict[str, str] = {}
        self._converters: list[tuple[str, Callable[[Any], Any]]] = []
        # Each look at a distribution's name or version parses its metadata, with the whole README.
        release = cache(lambda distribution: f"{distribution.name} {distribution.version}")
        for point in sorted(points, key=lambda point: point.name):
            source = f"{point.name} ({release(point.dist)})" if point.dist else point.name
            try:
                plugins, converters = _load(point, source)
                self.plugins += plugins
                self._converters += converters
            except (Exception, SystemExit) as error:
                self.broken[source] = f"{type(error).__name__}: {error}"

    def names(self, kind: str) -> list[str]:
        return [plugin.name for plugin in self.plugins if plugin.kind == kind]

    def find(self, kind: str, name: str) -> Plugin:
        candidates = [plugin for plugin in self.plugins if plugin.kind == kind]
        matches = [plugin for plugin in candidates if plugin.name == name]
        if len(matches) > 1:
            raise InputError(
                f"the {kind} '{name}' is offered by both {matches[0].source} and {matches[1].source}"
            )
        if not matches:
            failures = "".join(f" [plugin {source} did not load: {why}]" for source, why in self.broken.items())
            raise InputError(f"unknown {kind} '{name}'{suggest(name, {p.name for p in candidates})}{failures}")
        return matches[0]

    def resolve(self, kind: str, choice: str | Mapping[str, Any]) -> dict[str, Any]:
        """The choice as a table with every option checked and filled in."""
        table = as_table(choice)
        if isinstance(table, Instance):
            return table
        plugin = self.find(kind, table.pop("name"))
        options = validated(plugin.options, table, f" of the {kind} '{plugin.name}'")
        return {"name": plugin.name, **dict(options)}

    def create(self, kind: str, choice: str | Mapping[str, Any]) -> Any:
        table = self.resolve(kind, choice)
        label, protocol = f"the {kind} '{table['name']}'", KINDS[kind][1]
        if isinstance(table, Instance):
            instance = (
                table.plugin if isinstance(table.plugin, protocol) else self._converted(kind, table.plugin)
            )
        else:
            plugin = self.find(kind, table.pop("name"))
            label += f" of plugin {plugin.source}"
            try:
                instance = plugin.factory(**table)
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"{label} cannot be used: {type(error).__name__}: {error}") from error
        if not isinstance(instance, protocol):
            raise InputError(f"{label} does not follow the protocol {protocol.__name__}")
        return instance

    def _converted(self, kind: str, foreign: object) -> Any:
        attempts = (convert(foreign) for own, convert in self._converters if own == kind)
        return next((plugin for plugin in attempts if plugin is not None), None)

    def gaussian_adapter(self) -> GaussianAdapter:
        """The adapter that supplies overlaps and values of bases that belong to no job, such as a file's."""
        name = Options.model_fields["adapter"].default
        if not isinstance(adapter := self.create("adapter", name), GaussianAdapter):
            raise InputError(f"the default adapter '{name}' cannot work with any basis (GaussianAdapter)")
        return adapter


def _load(point: EntryPoint, source: str) -> tuple[list[Plugin], list[tuple[str, Callable[[Any], Any]]]]:
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(specifications())
    manager.register(point.load(), point.name)
    manager.check_pending()
    plugins = [
        Plugin(kind, name.lower(), source, factory)
        for kind, (hook, _) in KINDS.items()
        for factories in getattr(manager.hook, hook)()
        for name, factory in factories.items()
    ]
    return plugins, [item for table in getattr(manager.hook, CONVERTERS)() for item in table.items()]


@cache
def registry() -> Registry:
    """The installed plugins, loaded once."""
    return Registry(entry_points(group=GROUP))

"""The installed plugins, by kind and name."""

import inspect
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass, replace
from functools import cache, cached_property
from typing import Any, get_type_hints

import pluggy
from pydantic import BaseModel, create_model

from flagcore.base.entry_points import Origin, load_each, load_failures
from flagcore.base.errors import InputError, suggest, with_traceback_offer
from flagcore.job.option_values import STRICT, Instance, as_table, validated
from flagcore.job.options import Options
from flagcore.protocols.hooks import ALTERNATIVES, CONVERTERS, KINDS, SPECIFICATIONS
from flagcore.protocols.host import GaussianAdapter
from flagcore.protocols.probing import supports


@dataclass(frozen=True)
class Plugin:
    """It is chosen by `name`: the one that it `offers`, or its `full_name` if another offers that too."""

    kind: str
    name: str
    offers: str
    origin: Origin
    factory: Callable[..., Any]

    @property
    def source(self) -> str:
        return self.origin.source

    @property
    def full_name(self) -> str:
        """flagcore's own have only their plain name, by which the core knows them."""
        return self.offers if self.origin.own else f"{self.origin.prefix}:{self.offers}"

    @property
    def label(self) -> str:
        return f"the {self.kind} '{self.name}'"

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.factory) or "").split("\n")[0]

    @property
    def installation_notes(self) -> list[str]:
        """flagcore's own factories may have a function of this name, so that no host code need be loaded."""
        return list(getattr(self.factory, "installation_notes", list)()) if self.origin.own else []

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
        return create_model("PluginOptions", __config__=STRICT, **fields) if fields else _no_options()


@cache
def _no_options() -> type[BaseModel]:
    return create_model("PluginOptions", __config__=STRICT)


class Registry:
    """`plugins` are those that loaded; `broken` says, by entry point, why the others did not.

    `created` has the plugins that have been used, by the class of what they made.
    """

    def __init__(self) -> None:
        self.plugins: list[Plugin] = []
        self.created: dict[type, Plugin] = {}
        self._converters: list[tuple[str, Callable[[Any], Any]]] = []
        self.origins, self.broken = load_each(self._add)
        offers = Counter((plugin.kind, plugin.name) for plugin in self.plugins)
        self.plugins = [
            replace(plugin, name=plugin.full_name) if offers[plugin.kind, plugin.name] > 1 else plugin
            for plugin in self.plugins
        ]

    def _add(self, origin: Origin, manager: pluggy.PluginManager) -> None:
        manager.add_hookspecs(SPECIFICATIONS)
        manager.check_pending()
        plugins = [
            Plugin(kind, name.lower(), name.lower(), origin, factory)
            for kind, (hook, _) in KINDS.items()
            for factories in getattr(manager.hook, hook)()
            for name, factory in factories.items()
        ]
        converters = [item for table in getattr(manager.hook, CONVERTERS)() for item in table.items()]
        self.plugins += plugins
        self._converters += converters

    def names(self, kind: str) -> list[str]:
        return [plugin.name for plugin in self.plugins if plugin.kind == kind]

    def offering(self, kind: str, name: str) -> list[Plugin]:
        """All that this name could stand for."""
        return [each for each in self.plugins if each.kind == kind and name in (each.offers, each.full_name)]

    def find(self, kind: str, name: str) -> Plugin:
        """A shared name stands for flagcore's own plugin, so that installing a package changes no job."""
        matches = self.offering(kind, name)
        matches = [plugin for plugin in matches if plugin.name == name] or matches
        if len(matches) > 1:
            raise InputError(
                f"the {kind} '{name}' is offered by both {matches[0].source} and {matches[1].source}; "
                f"write '{matches[0].name}' or '{matches[1].name}'"
            )
        if not matches:
            failures = load_failures(self.broken)
            raise InputError(f"unknown {kind} '{name}'{suggest(name, set(self.names(kind)))}{failures}")
        return matches[0]

    def meant(self, kind: str, name: str) -> str:
        """The name that `name` stands for. flagcore's own factories declare a second name by `alias_of`."""
        own = (each.factory for each in self.offering(kind, name) if each.origin.own)
        return str(getattr(next(own, None), "alias_of", name))

    def is_default(self, kind: str, options: Options) -> bool:
        """Whether the options choose the default plugin itself. One that wraps it may cost or give anything."""
        return bool(self.meant(kind, getattr(options, kind)["name"]) == Options.model_fields[kind].default)

    def shared_names(self, choices: Mapping[str, Any]) -> list[str]:
        """Notes on those of a job's `choices`, by kind, that another plugin offers too."""
        return [
            f"the {other.kind} '{other.offers}' is flagcore's own; that of plugin {other.source} "
            f"is chosen as '{other.name}'"
            for other in self.plugins
            if other.name != other.offers and choices.get(other.kind, {}).get("name") == other.offers
        ]

    def resolve(self, kind: str, choice: str | Mapping[str, Any]) -> dict[str, Any]:
        """The choice as a table with every option checked and filled in."""
        table = as_table(choice)
        if isinstance(table, Instance):
            return table
        name = table.pop("name")
        options = validated(self.find(kind, name).options, table, f" of the {kind} '{name}'")
        return {"name": name, **dict(options)}

    def create(self, kind: str, choice: str | Mapping[str, Any]) -> Any:
        table = self.resolve(kind, choice)
        label, protocol = f"the {kind} '{table['name']}'", KINDS[kind][1]
        if isinstance(table, Instance):
            instance = table.plugin if _follows(table.plugin, protocol) else self._converted(kind, table.plugin)
        else:
            plugin = self.find(kind, table.pop("name"))
            label += f" of plugin {plugin.source}"
            try:
                instance = plugin.factory(**table)
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                message = f"{label} cannot be used: {type(error).__name__}: {error}"
                raise InputError(with_traceback_offer(message, error)) from error
            self.created[type(instance)] = plugin
        if not _follows(instance, protocol):
            raise InputError(f"{label} does not follow the protocol {protocol.__name__}")
        return instance

    def _converted(self, kind: str, foreign: object) -> Any:
        attempts = (convert(foreign) for own, convert in self._converters if own == kind)
        return next((plugin for plugin in attempts if plugin is not None), None)

    def gaussian_adapter(self) -> GaussianAdapter:
        """The adapter that supplies overlaps and values of bases that belong to no job, such as a file's."""
        name = Options.model_fields["adapter"].default
        if not supports(adapter := self.create("adapter", name), GaussianAdapter):
            raise InputError(f"the default adapter '{name}' cannot work with any basis (GaussianAdapter)")
        return adapter


def _follows(instance: object, protocol: type) -> bool:
    return supports(instance, protocol) or supports(instance, ALTERNATIVES.get(protocol, protocol))


@cache
def registry() -> Registry:
    """The installed plugins, loaded once."""
    return Registry()


def plugin(kind: str, name: str, **options: Any) -> Any:
    """An installed plugin, made with these options, as in `plugin("method", "casscf")`.

    `kind` is the first column of `flagcore plugins`. Call this inside a factory or a method, not on import.
    """
    if kind not in KINDS:
        raise InputError(f"unknown kind of plugin '{kind}'{suggest(kind, KINDS)}")
    return registry().create(kind, {**options, "name": name})

"""Which plugin an unexpected exception comes from."""

from traceback import walk_tb
from types import FrameType

from flagcore.base.entry_points import Origin
from flagcore.base.errors import CalculationError, InputError, with_traceback_offer
from flagcore.protocols.registry import Registry, registry


def error_message(error: BaseException) -> str:
    """One line for the user. That of an unexpected exception names the plugin whose code was running."""
    return str(error) if isinstance(error, InputError | CalculationError) else described(error)


def described(error: BaseException) -> str:
    """The exception in one line, with the plugin whose code was running."""
    plugins = registry()
    # Innermost first. flagcore's own plugins come last, since they may only have been handed something wrong.
    running = [_running(plugins, frame) for frame, _ in walk_tb(error.__traceback__)][::-1]
    suspects = sorted(filter(None, running), key=lambda suspect: (suspect[0].own, not suspect[1]))
    where = ""
    if suspects:
        origin, part = suspects[0]
        where = f", in {f'{part} of ' if part else ''}plugin {origin.source}"
    # What a plugin returns may break the code that called it.
    others = [
        f"{plugin.label} of plugin {plugin.source}"
        for plugin in plugins.created.values()
        if not plugin.origin.own and plugin.kind != "reader"
    ]
    if others and (not suspects or suspects[0][0].own):
        where += f", while using {', '.join(others)}"
    return with_traceback_offer(f"{type(error).__name__}: {error}{where}", error)


def _running(plugins: Registry, frame: FrameType) -> tuple[Origin, str] | None:
    """The entry point that this code belongs to, and the part if it is a method of one."""
    plugin, module = plugins.created.get(type(frame.f_locals.get("self"))), frame.f_globals.get("__name__", "")
    package = module.partition(".")[0]
    if plugin and not (plugin.origin.own and package == "flagcore"):
        return plugin.origin, plugin.label
    origins = [origin for origin in plugins.origins if origin.module.partition(".")[0] == package != "flagcore"]
    return (max(origins, key=lambda origin: module.startswith(origin.module)), "") if origins else None

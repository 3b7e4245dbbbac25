"""`flagcore --version`."""

from importlib.metadata import version

from flagcore.protocols.registry import registry


def version_lines() -> list[str]:
    """The release, and what is amiss with its installation.

    flagcore's own plugins may have a static method `installation_notes`, so that no host code need be loaded.
    """
    lines, plugins = [f"flagcore {version('flagcore')}"], registry()
    for plugin in (plugin for plugin in plugins.plugins if plugin.origin.own):
        lines += [f"note: {note}" for note in getattr(plugin.factory, "installation_notes", list)()]
    return lines + [f"warning: plugin {source} did not load: {why}" for source, why in plugins.broken.items()]

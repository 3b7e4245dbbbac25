"""`flagcore --version`."""

from importlib.metadata import version

from flagcore.protocols.registry import registry


def version_lines() -> list[str]:
    """The release, and what is amiss with its installation.

    A plugin's class may have a static method `installation_notes`. None is created, so no host code is loaded.
    """
    lines, plugins = [f"flagcore {version('flagcore')}"], registry()
    for plugin in plugins.plugins:
        lines += [f"note: {note}" for note in getattr(plugin.factory, "installation_notes", list)()]
    return lines + [f"warning: plugin {source} did not load: {why}" for source, why in plugins.broken.items()]

"""`flagcore --version`."""

from importlib.metadata import version

from flagcore.protocols.registry import registry


def version_lines() -> list[str]:
    """The release, and what is amiss with its installation."""
    lines, plugins = [f"flagcore {version('flagcore')}"], registry()
    lines += [f"note: {note}" for plugin in plugins.plugins for note in plugin.installation_notes]
    return lines + [f"warning: plugin {source} did not load: {why}" for source, why in plugins.broken.items()]

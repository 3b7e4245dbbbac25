"""Loads each entry point on its own, so that a broken plugin stops nothing else. It knows no hook."""

import sys
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points

import pluggy

from flagcore.base.errors import with_traceback_offer

GROUP = "flagcore"


@dataclass(frozen=True)
class Origin:
    """An entry point, which messages call `source`. It is flagcore's `own` if it is installed with the core."""

    prefix: str
    source: str
    module: str
    own: bool
    package: str = ""
    version: str = ""


def load_each(take: Callable[[Origin, pluggy.PluginManager], None]) -> tuple[list[Origin], dict[str, str]]:
    """Hand each entry point's hooks to `take`. Returns all origins, and by source why some failed."""
    origins, broken = [], {}
    # Each look at a distribution's name or version parses its metadata, with the whole README.
    release = cache(lambda distribution: (distribution.name, distribution.version))
    points = sorted(entry_points(group=GROUP), key=lambda point: point.name)
    entries = Counter(point.name.lower() for point in points)
    for point in points:
        package, version = release(point.dist) if point.dist else ("", "")
        prefix = point.name if entries[point.name.lower()] == 1 else f"{package}.{point.name}"
        source = f"{point.name} ({package} {version})" if point.dist else point.name
        module = point.value.partition(":")[0]
        origins.append(Origin(prefix.lower(), source, module, package == "flagcore", package, version))
        try:
            with redirect_stdout(sys.stderr):  # the caller's output may be data
                manager = pluggy.PluginManager(GROUP)
                manager.register(point.load(), point.name)
                take(origins[-1], manager)
        except (Exception, SystemExit) as error:
            broken[source] = with_traceback_offer(f"{type(error).__name__}: {error}", error)
    return origins, broken


def load_failures(broken: Mapping[str, str]) -> str:
    """The tail of a message about something that one of the `broken` entry points might have offered."""
    return "".join(f" [plugin {source} did not load: {why}]" for source, why in broken.items())

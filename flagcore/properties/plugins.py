"""Running the properties that a job names."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.optimise.log import Log
from flagcore.properties.states import JobStates
from flagcore.protocols.failures import error_message
from flagcore.protocols.properties import Property, PropertyResult
from flagcore.protocols.sections import OrbitalSet, Plot, Section, Table
from flagcore.results.result import Result
from flagcore.results.stored_sections import plain, stored_section


def with_plugin_properties(
    result: Result, plugins: Mapping[str, Property], states: JobStates, log: Log
) -> Result:
    """One that fails leaves its message, as a note and in place of its data."""
    data, sections, notes = {}, {}, list(result.notes)
    for name, plugin in plugins.items():
        log.announce(f"property: {name}")
        try:
            found = plugin.compute(states)
            data[name], sections[name] = _checked(found, states)
            notes += map(str, [found.notes] if isinstance(found.notes, str) else found.notes)
        except (Exception, SystemExit) as error:
            cause = error_message(error)
            data[name] = {"error": cause}
            notes.append(f"the property '{name}' failed: {cause}")
    return replace(result, properties=data, sections=sections, notes=tuple(notes))


def _checked(found: PropertyResult, states: JobStates) -> tuple[dict[str, object], tuple[Section, ...]]:
    """What cannot be stored or shown must fail here, and not when the result is written."""
    if not (isinstance(found, PropertyResult) and isinstance(found.data, Mapping)):
        raise CalculationError("it did not return a PropertyResult whose data is a mapping")
    sections = (*found.sections, *found.orbitals)
    for section in sections:
        if isinstance(section, OrbitalSet):
            shape = len(states.orbitals), len(section.labels)
            if np.shape(section.coefficients) != shape or np.shape(section.occupations) != shape[1:]:
                raise CalculationError(f"the orbitals '{section.name}' need a column and an occupation a label")
            named = [each for each in sections if isinstance(each, OrbitalSet) and each.name == section.name]
            if not re.fullmatch(r"[\w+-]{1,60}", section.name) or len(named) > 1:
                raise CalculationError(f"'{section.name[:60]}' is no unique name that can be part of a file's")
        elif isinstance(section, Plot):
            if any(np.ndim(curve.x) != 1 or np.shape(curve.x) != np.shape(curve.y) for curve in section.curves):
                raise CalculationError(f"a curve of '{section.title}' has not one y for each x")
        elif not isinstance(section, Table):
            raise CalculationError(f"a section is a Table or a Plot, not a {type(section).__name__}")
        stored_section(section, states.basis)
    return plain(dict(found.data)), sections

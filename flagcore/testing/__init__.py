"""Conformance checks for plugin authors. `flagcore check NAME` runs `check_plugin`."""

from flagcore.testing.energies import check_integrals, check_model
from flagcore.testing.plugins import check_plugin
from flagcore.testing.verdict import Finding, Verdict

__all__ = ["Finding", "Verdict", "check_integrals", "check_model", "check_plugin"]

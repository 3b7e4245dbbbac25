"""What a check found."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flagcore.base.errors import with_traceback_offer


@dataclass(frozen=True)
class Finding:
    """One claim of a protocol, whether it held, and the figure that decided."""

    claim: str
    passed: bool
    measured: str

    def __str__(self) -> str:
        return f"{'ok  ' if self.passed else 'FAIL'} {self.claim}: {self.measured}"


@dataclass(frozen=True)
class Verdict:
    """The findings of one conformance check."""

    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        return bool(self.findings) and all(finding.passed for finding in self.findings)

    def require(self) -> None:
        """Raise an AssertionError that lists what failed."""
        if not self.passed:
            raise AssertionError("\n".join(str(finding) for finding in self.findings if not finding.passed))


def gathered(findings: Iterable[Finding]) -> Verdict:
    """An exception of the plugin is one more finding."""
    found: list[Finding] = []
    try:
        for finding in findings:
            found.append(finding)
    except Exception as error:
        found.append(Finding("it runs", False, with_traceback_offer(f"{type(error).__name__}: {error}", error)))
    return Verdict(tuple(found))


def within(context: str, findings: Iterable[Finding]) -> Iterator[Finding]:
    return (replace(finding, claim=f"{context}: {finding.claim}") for finding in findings)


def left_alone(claim: str, call: Callable[[], object], *arrays: Any) -> Finding:
    """Whether the call writes into none of these arrays."""
    before = np.concatenate([np.ravel(array) for array in arrays])
    call()
    return agree(claim, np.concatenate([np.ravel(array) for array in arrays]), before, 0.0)


def agree(claim: str, value: Any, expected: Any, tolerance: float = 1e-8) -> Finding:
    if np.shape(value) != np.shape(expected):
        return Finding(claim, False, f"shape {np.shape(value)}, expected {np.shape(expected)}")
    error = float(np.abs(np.subtract(value, expected)).max(initial=0.0) / np.abs(expected).max(initial=1.0))
    return Finding(claim, error <= tolerance, f"off by {error:.1e}")


def of_order(claim: str, error: Callable[[float], float], order: int, longest: float, noise: float) -> Finding:
    """Whether the error falls like the step to the power `order`, as long as it is above the `noise`."""
    lengths = longest / np.array([1.0, 2.0, 4.0, 8.0])
    errors = np.abs([error(length) for length in lengths])
    if errors[1:].max() <= noise:
        return Finding(claim, True, "exact to round-off")
    # A wrong term of lower order shows at the shortest steps.
    last = max(int(np.flatnonzero(~(errors <= noise))[-1]), 1)
    slope = float(np.log2(errors[last - 1] / errors[last]))
    return Finding(claim, slope > order - 0.5, f"Taylor slope {slope:.2f}, expected {order}")

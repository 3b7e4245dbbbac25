"""geomeTRIC's optimiser, one step at a time. Its own driver would write files and reconfigure logging."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from flagcore import BOHR, Array, InputError

_RADII_WITHOUT_ENERGY = {"tmin": 2e-3, "tmax": 0.1}
"""In Å. The work along a step is a rough guide, which must neither lengthen it much nor bring it to a halt."""


def geometric() -> Any:
    try:
        return import_module("geometric")
    except ImportError as error:
        raise InputError(
            f"a geometry optimisation needs geomeTRIC ({error}); pip install 'flagcore[engine]'"
        ) from None


@contextmanager
def _quiet() -> Iterator[None]:
    """geomeTRIC's logger has a level of its own, so its progress would reach any handler of the user's."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    logger = geometric().nifty.logger
    logger.addFilter(drop)
    try:
        with np.errstate(divide="ignore", invalid="ignore"):  # the quality of a step of no length
            yield
    finally:
        logger.removeFilter(drop)


def _molecule(symbols: Sequence[str], geometry: Array) -> Any:
    molecule = geometric().molecule.Molecule()
    molecule.elem, molecule.xyzs = list(symbols), [geometry * BOHR]
    molecule.build_topology()
    return molecule


def model_hessian(symbols: Sequence[str], geometry: Array) -> Array:
    """geomeTRIC's guess from bonds and angles, in Cartesian coordinates."""
    with _quiet():
        primitives = geometric().internal.PrimitiveInternalCoordinates(_molecule(symbols, geometry))
        wilson = primitives.wilsonB(geometry.flatten())
        return np.asarray(wilson.T @ primitives.guess_hessian(geometry.flatten()) @ wilson)


class _Engine:
    """Hands geomeTRIC the values that are already known."""

    values: dict[str, Any]

    def calc(self, *_: object, **__: object) -> dict[str, Any]:
        return self.values

    def _nothing(self, *_: object) -> None: ...

    clearCalcs = save_guess_files = load_guess_files = _nothing


class Stepper:
    """Starts from a geometry with its energy and gradient; then `ask` and `tell` take turns.

    Without an energy, steps are judged by the work that the gradient does along them. Only for a molecule
    that is `free` in space may a net force or torque be taken for noise. The rows R of `stiffness`
    add RᵀR to the first Hessian.
    """

    def __init__(
        self,
        symbols: Sequence[str],
        criteria: str,
        geometry: Array,
        energy: float | None,
        gradient: Array,
        free: bool,
        stiffness: Array | None = None,
    ) -> None:
        library, self._engine = geometric(), _Engine()
        radii = _RADII_WITHOUT_ENERGY if energy is None else {}
        with _quiet():
            molecule = _molecule(symbols, geometry)
            # TRIC has the position and the orientation as coordinates, and only an outer field moves those.
            coordinates = library.internal.DelocalizedInternalCoordinates(molecule, build=True)
            settings = library.params.OptParams(
                convergence_set=criteria, maxiter=np.inf, subfrctor=int(free), **radii
            )
            self._optimizer = library.optimize.Optimizer(
                geometry.flatten(), molecule, coordinates, self._engine, "", settings, print_info=False
            )
            self._states, self._force = library.optimize.OPT_STATE, settings.Convergence_grms
            self._load(geometry, energy or 0.0, gradient)
            self._optimizer.prepareFirstStep()
            for row in () if stiffness is None else stiffness:
                internal = coordinates.calcGrad(geometry.flatten(), row)
                self._optimizer.H = self._optimizer.H + np.outer(internal, internal)

    def ask(self) -> Array:
        """The next geometry."""
        optimizer = self._optimizer
        with _quiet():
            optimizer.step()
            while optimizer.state == self._states.SKIP_EVALUATION:  # it has built new coordinates
                optimizer.step()
        return np.array(optimizer.X).reshape(-1, 3)

    def tell(self, geometry: Array, energy: float | None, gradient: Array, may_end: bool) -> bool:
        """Give the values at the geometry asked for, or one next to it.

        Returns whether the step is accepted.
        """
        optimizer = self._optimizer
        if energy is None:
            mean = (gradient.ravel() + optimizer.Gxprev) / 2
            energy = optimizer.Eprev + mean @ (geometry.ravel() - optimizer.Xprev)
        optimizer.params.Convergence_grms = self._force if may_end else 0.0
        with _quiet():
            self._load(geometry, energy, gradient)
            optimizer.evaluateStep()
        return bool(np.array_equal(optimizer.X, geometry.ravel()))

    def take_back(self, geometry: Array) -> bool:
        """Ask for a shorter step, by reporting a steep rise. Returns whether geomeTRIC complies."""
        optimizer = self._optimizer
        return not self.tell(geometry, optimizer.Eprev + 1 + 2 * abs(optimizer.expect), optimizer.Gxprev, False)

    @property
    def converged(self) -> bool:
        return bool(self._optimizer.state == self._states.CONVERGED)

    def _load(self, geometry: Array, energy: float, gradient: Array) -> None:
        self._optimizer.X = geometry.flatten()
        self._engine.values = {"energy": np.float64(energy), "gradient": gradient.flatten()}
        self._optimizer.calcEnergyForce()

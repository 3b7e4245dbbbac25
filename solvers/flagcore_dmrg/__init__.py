"""DMRG as a CI solver of flagcore, on block2. Only a worker process imports block2, once a job needs it."""

from importlib.util import find_spec
from typing import Annotated

from pydantic import Field, PositiveFloat

from flagcore import ActiveSpaceSolver, Factories, InputError, hookimpl

__all__: list[str] = []


def dmrg(
    *,
    bond_dimension: Annotated[int, Field(ge=2, le=20_000, strict=True)] | None = None,
    energy_error: PositiveFloat = 2e-6,
) -> ActiveSpaceSolver:
    """Spin-adapted DMRG on block2, which is under the GPL and comes with the extra `dmrg`.

    The bond dimension rises as the gradient falls, until the estimated error is under `energy_error` Eh or it
    reaches `bond_dimension`. That is by default 1000, or what fits in half of `max_memory`.
    """
    if find_spec("pyblock2") is None:
        raise InputError(
            "the active_space_solver 'dmrg' needs block2, which is under the GPL: "
            "pip install 'flagcore[dmrg]', or pip install block2"
        )
    from flagcore_dmrg.solver import Dmrg

    return Dmrg(bond_dimension, energy_error)


@hookimpl
def flagcore_active_space_solvers() -> Factories:
    return {"dmrg": dmrg}

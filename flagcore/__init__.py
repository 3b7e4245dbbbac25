"""ROHF and CASSCF orbital optimisation on the flag manifold.

The names in `__all__` are the public surface. The modules behind them may change.
"""

from flagcore.api import minimise, run
from flagcore.basis import GaussianBasis, Shell, StoredOrbitals
from flagcore.davidson import lowest_eigenpairs
from flagcore.errors import CalculationError, InputError
from flagcore.formalisms.occupied import OccupiedModel
from flagcore.formalisms.projectors import ProjectorModel, Projectors
from flagcore.geometry.partition import Partition
from flagcore.guesses.context import GuessContext
from flagcore.integrals.pairs import pair_integrals
from flagcore.io.files import InputFile
from flagcore.io.qcschema_result import compute
from flagcore.io.writing import write_orbitals
from flagcore.job import Job, Molecule
from flagcore.linalg import Array, LinearMap
from flagcore.optimise.driver import Stop
from flagcore.optimise.line import Line, Trial
from flagcore.optimise.problem import Problem
from flagcore.optimise.progress import Iteration, Milestone
from flagcore.options import Options
from flagcore.plugins.hooks import Factories, hookimpl
from flagcore.protocols.files import FileContents, Reader, Writer
from flagcore.protocols.geometry import Manifold, Move, Retraction, Transport
from flagcore.protocols.host import (
    Adapter,
    AtomicHost,
    FittingHost,
    FunctionalHost,
    GaussianAdapter,
    GaussianHost,
    GradientHost,
    Host,
    ModelHost,
)
from flagcore.protocols.integrals import (
    ActiveHamiltonian,
    ActiveSpaceSolver,
    ActiveState,
    CiCoupling,
    CoupledSolver,
    Functional,
    Integrals,
    RespondingSolver,
    ThreeIndex,
)
from flagcore.protocols.model import (
    CanonicalModel,
    EnergyModel,
    Evaluation,
    FockBlock,
    FockModel,
    HessianModel,
    Orbitals,
    SpinFockModel,
)
from flagcore.protocols.recipes import Guess, IntegralChoice, IntegralSet, Method
from flagcore.protocols.solver import Demanding, LineSearch, Preconditioner, Solver
from flagcore.resources import parallel_map, thread_count
from flagcore.result import Interrupted, Minimum, Result
from flagcore.scans import scan

__all__ = [
    "ActiveHamiltonian",
    "ActiveSpaceSolver",
    "ActiveState",
    "Adapter",
    "Array",
    "AtomicHost",
    "CalculationError",
    "CanonicalModel",
    "CiCoupling",
    "CoupledSolver",
    "Demanding",
    "EnergyModel",
    "Evaluation",
    "Factories",
    "FileContents",
    "FittingHost",
    "FockBlock",
    "FockModel",
    "Functional",
    "FunctionalHost",
    "GaussianAdapter",
    "GaussianBasis",
    "GaussianHost",
    "GradientHost",
    "Guess",
    "GuessContext",
    "HessianModel",
    "Host",
    "InputError",
    "InputFile",
    "IntegralChoice",
    "IntegralSet",
    "Integrals",
    "Interrupted",
    "Iteration",
    "Job",
    "Line",
    "LineSearch",
    "LinearMap",
    "Manifold",
    "Method",
    "Milestone",
    "Minimum",
    "ModelHost",
    "Molecule",
    "Move",
    "OccupiedModel",
    "Options",
    "Orbitals",
    "Partition",
    "Preconditioner",
    "Problem",
    "ProjectorModel",
    "Projectors",
    "Reader",
    "RespondingSolver",
    "Result",
    "Retraction",
    "Shell",
    "Solver",
    "SpinFockModel",
    "Stop",
    "StoredOrbitals",
    "ThreeIndex",
    "Transport",
    "Trial",
    "Writer",
    "compute",
    "hookimpl",
    "lowest_eigenpairs",
    "minimise",
    "pair_integrals",
    "parallel_map",
    "run",
    "scan",
    "thread_count",
    "write_orbitals",
]

from .api import compute, minimise, run
from .base.errors import CalculationError, InputError
from .base.linalg import Array, LinearMap
from .base.resources import parallel_map, thread_count
from .base.subspace import Subspace, diis_weights, lowest_eigenpairs
from .geometry.occupied_model import OccupiedModel
from .geometry.projectors import ProjectorModel, Projectors
from .host.pair_integrals import pair_integrals
from .job.basis import GaussianBasis, Shell, StoredOrbitals
from .job.input_file import InputFile
from .job.job import Job
from .job.molecule import Molecule
from .job.options import Options
from .job.partition import Partition
from .job.states import csf_count
from .models.stationary import stationary_densities
from .optimise.driver import Stop
from .optimise.log import Iteration, Milestone
from .paths.nuclei.driver import optimize
from .paths.rigid_scan import RigidScan
from .paths.scans import scan
from .protocols.abilities import (
    AnyBlocks,
    BudgetedSolver,
    CheckedGuess,
    Closeable,
    CoupledHessianModel,
    DeclaresDefiniteness,
    DeclaresFormalism,
    FunctionalModel,
    HamiltonianAdapter,
    LineSearchSolver,
    MethodMemory,
    MultiRootSolver,
    NotingHost,
    PreparableIntegrals,
    SizedHost,
    SolvatedModel,
    SolverMemory,
    StateChoosingSolver,
    supports,
)
from .protocols.files import FileContents, Reader, Writer
from .protocols.geometry import Manifold, Move, Retraction, Transport
from .protocols.hooks import Factories, hookimpl
from .protocols.host import (
    Adapter,
    AtomicHost,
    DerivativeHost,
    FittingHost,
    FunctionalHost,
    GaussianAdapter,
    GaussianHost,
    GradientHost,
    Host,
    ModelHost,
    SolventHost,
)
from .protocols.integrals import (
    ActiveHamiltonian,
    ActiveSpaceSolver,
    ActiveState,
    CiCoupling,
    Continuum,
    CoupledSolver,
    Densities,
    Functional,
    Integrals,
    RespondingSolver,
    ThreeIndex,
)
from .protocols.line import Line, LineSearch, Trial
from .protocols.model import (
    CanonicalModel,
    EnergyModel,
    Evaluation,
    FockBlock,
    FockModel,
    HessianModel,
    Orbitals,
    Preconditioner,
    SpinFockModel,
)
from .protocols.problem import Problem
from .protocols.recipes import Guess, GuessContext, IntegralChoice, IntegralSet, Method
from .protocols.solver import Demanding, Solver
from .protocols.states import (
    CorrectionContext,
    DeterminantSolver,
    EnergyCorrection,
    RootOverlapSolver,
    RotatingSolver,
    TransitionSolver,
    Wavefunction,
)
from .results.result import Interrupted, Minimum, Result
from .results.writing import write_orbitals

__all__ = [
    "ActiveHamiltonian", "ActiveSpaceSolver", "ActiveState", "Adapter", "AnyBlocks", "Array", "AtomicHost",
    "BudgetedSolver", "CalculationError", "CanonicalModel", "CheckedGuess", "CiCoupling", "Closeable",
    "Continuum",
    "CorrectionContext", "CoupledHessianModel", "CoupledSolver", "DeclaresDefiniteness", "DeclaresFormalism",
    "Demanding", "Densities", "DerivativeHost", "DeterminantSolver", "EnergyCorrection", "EnergyModel",
    "Evaluation", "Factories", "FileContents", "FittingHost", "FockBlock", "FockModel", "Functional",
    "FunctionalHost", "FunctionalModel", "GaussianAdapter", "GaussianBasis", "GaussianHost", "GradientHost",
    "Guess", "GuessContext", "HamiltonianAdapter", "HessianModel", "Host", "InputError", "InputFile",
    "IntegralChoice", "IntegralSet", "Integrals", "Interrupted", "Iteration", "Job", "Line", "LineSearch",
    "LineSearchSolver", "LinearMap", "Manifold", "Method", "MethodMemory", "Milestone", "Minimum", "ModelHost",
    "Molecule", "Move", "MultiRootSolver", "NotingHost", "OccupiedModel", "Options", "Orbitals", "Partition",
    "Preconditioner", "PreparableIntegrals", "Problem", "ProjectorModel", "Projectors", "Reader",
    "RespondingSolver", "Result", "Retraction", "RigidScan", "RootOverlapSolver", "RotatingSolver", "Shell",
    "SizedHost", "SolvatedModel", "SolventHost", "Solver", "SolverMemory", "SpinFockModel",
    "StateChoosingSolver", "Stop",
    "StoredOrbitals", "Subspace", "ThreeIndex", "TransitionSolver", "Transport", "Trial", "Wavefunction",
    "Writer", "compute", "csf_count", "diis_weights", "hookimpl", "lowest_eigenpairs", "minimise", "optimize",
    "pair_integrals", "parallel_map", "run", "scan", "stationary_densities", "supports", "thread_count",
    "write_orbitals",
]  # fmt: skip

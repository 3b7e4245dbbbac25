from .api import compute, minimise, optimize, run
from .base.elements import covalent_radius, named_element
from .base.errors import CalculationError, InputError
from .base.kernels import Kernel
from .base.limits import LIMITS
from .base.linalg import Array, LinearMap
from .base.resources import parallel_map, thread_count
from .base.subspace import Subspace, diis_weights, lowest_eigenpairs
from .base.text_numbers import BOHR, is_number, parse_number
from .geometry.occupied_model import OccupiedModel
from .geometry.projectors import ProjectorModel, Projectors
from .host.pair_integrals import pair_integrals
from .host.stored_orbitals import orthonormal_reading
from .io.atomic import check_writable, write_file
from .io.orbital_file import read_orbital_file
from .job.basis import GaussianBasis, Shell, StoredOrbitals
from .job.input_file import InputFile
from .job.job import Job
from .job.molecule import NO_ATOMS, Molecule
from .job.options import Options
from .job.partition import Partition
from .job.state_names import state_number
from .job.states import csf_count
from .models.stationary import stationary_densities
from .models.symmetry.sites import symmetry_operations
from .optimise.curvature import lowest_ritz_pair
from .optimise.driver import Stop
from .optimise.log import Iteration, Milestone
from .paths.checkpoint import PathCheckpoint
from .paths.point import SurfacePoint
from .paths.rigid_scan import RigidScan
from .paths.scans import scan
from .paths.surface import Surface
from .properties.derivatives import Derivatives
from .protocols.abilities import (
    AnyBlocks,
    BudgetedSolver,
    CheckedGuess,
    ChosenSizeMethod,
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
)
from .protocols.commands import Command, CommandContext, JobCommand
from .protocols.failures import error_message
from .protocols.files import ChargeReader, FileContents, PartialWriter, Reader, ResultWriter, Writer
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
    OperatorAdapter,
    OperatorHost,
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
from .protocols.probing import supports
from .protocols.problem import Problem
from .protocols.properties import Property, PropertyResult
from .protocols.recipes import Guess, GuessContext, IntegralChoice, IntegralSet, Method
from .protocols.registry import plugin
from .protocols.requirements import Requires
from .protocols.sections import Column, Curve, OrbitalSet, Plot, Table
from .protocols.solver import Demanding, Goal, Solver
from .protocols.states import (
    DEGENERATE,
    CorrectionContext,
    DeterminantSolver,
    EnergyCorrection,
    MixingCorrection,
    RootOverlapSolver,
    RotatingSolver,
    ShellSolver,
    States,
    TransitionSolver,
    Wavefunction,
)
from .results.as_html import as_html
from .results.levels import Level
from .results.result import Interrupted, Minimum, Result
from .results.spectrum import ELECTRON_VOLT
from .results.stored import StoredResult
from .results.units import bond_ratios
from .results.writing import write_orbitals

__all__ = [
    "BOHR",
    "DEGENERATE",
    "ELECTRON_VOLT",
    "LIMITS",
    "NO_ATOMS",
    "ActiveHamiltonian",
    "ActiveSpaceSolver",
    "ActiveState",
    "Adapter",
    "AnyBlocks",
    "Array",
    "AtomicHost",
    "BudgetedSolver",
    "CalculationError",
    "CanonicalModel",
    "ChargeReader",
    "CheckedGuess",
    "ChosenSizeMethod",
    "CiCoupling",
    "Closeable",
    "Column",
    "Command",
    "CommandContext",
    "Continuum",
    "CorrectionContext",
    "CoupledHessianModel",
    "CoupledSolver",
    "Curve",
    "DeclaresDefiniteness",
    "DeclaresFormalism",
    "Demanding",
    "Densities",
    "DerivativeHost",
    "Derivatives",
    "DeterminantSolver",
    "EnergyCorrection",
    "EnergyModel",
    "Evaluation",
    "Factories",
    "FileContents",
    "FittingHost",
    "FockBlock",
    "FockModel",
    "Functional",
    "FunctionalHost",
    "FunctionalModel",
    "GaussianAdapter",
    "GaussianBasis",
    "GaussianHost",
    "Goal",
    "GradientHost",
    "Guess",
    "GuessContext",
    "HamiltonianAdapter",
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
    "JobCommand",
    "Kernel",
    "Level",
    "Line",
    "LineSearch",
    "LineSearchSolver",
    "LinearMap",
    "Manifold",
    "Method",
    "MethodMemory",
    "Milestone",
    "Minimum",
    "MixingCorrection",
    "ModelHost",
    "Molecule",
    "Move",
    "MultiRootSolver",
    "NotingHost",
    "OccupiedModel",
    "OperatorAdapter",
    "OperatorHost",
    "Options",
    "OrbitalSet",
    "Orbitals",
    "PartialWriter",
    "Partition",
    "PathCheckpoint",
    "Plot",
    "Preconditioner",
    "PreparableIntegrals",
    "Problem",
    "ProjectorModel",
    "Projectors",
    "Property",
    "PropertyResult",
    "Reader",
    "Requires",
    "RespondingSolver",
    "Result",
    "ResultWriter",
    "Retraction",
    "RigidScan",
    "RootOverlapSolver",
    "RotatingSolver",
    "Shell",
    "ShellSolver",
    "SizedHost",
    "SolvatedModel",
    "SolventHost",
    "Solver",
    "SolverMemory",
    "SpinFockModel",
    "StateChoosingSolver",
    "States",
    "Stop",
    "StoredOrbitals",
    "StoredResult",
    "Subspace",
    "Surface",
    "SurfacePoint",
    "Table",
    "ThreeIndex",
    "TransitionSolver",
    "Transport",
    "Trial",
    "Wavefunction",
    "Writer",
    "as_html",
    "bond_ratios",
    "check_writable",
    "compute",
    "covalent_radius",
    "csf_count",
    "diis_weights",
    "error_message",
    "hookimpl",
    "is_number",
    "lowest_eigenpairs",
    "lowest_ritz_pair",
    "minimise",
    "named_element",
    "optimize",
    "orthonormal_reading",
    "pair_integrals",
    "parallel_map",
    "parse_number",
    "plugin",
    "read_orbital_file",
    "run",
    "scan",
    "state_number",
    "stationary_densities",
    "supports",
    "symmetry_operations",
    "thread_count",
    "write_file",
    "write_orbitals",
]

"""The plugins that live in the core. They register as any third party's do."""

from flagcore.geometry.manifolds import Flag, Grassmann
from flagcore.geometry.preconditioners import Diagonal, Identity, Sylvester
from flagcore.geometry.projector_problem import Projector
from flagcore.geometry.retractions import QR, Cayley, Exponential
from flagcore.geometry.transports import NoTransport, Parallel, Projection
from flagcore.geometry.virtual_free import VirtualFree
from flagcore.guesses.auto import Auto
from flagcore.guesses.avas import Avas
from flagcore.guesses.from_file import FromFile
from flagcore.guesses.hartree_fock import Canonical
from flagcore.guesses.simple import Core, Huckel, Minao
from flagcore.guesses.smeared import Smeared
from flagcore.guesses.uno import Uno
from flagcore.host.integral_choices import Accelerated, Exact, Fitted
from flagcore.io.checkpoint_orbitals import CheckpointReader
from flagcore.io.qcschema_reader import QcschemaReader
from flagcore.models.methods import Cahf, Casscf, Rhf, Rohf, Sahf
from flagcore.optimise.builtin_goals import LowestGoal, MinimumGoal, StationaryGoal
from flagcore.optimise.chain import Chain
from flagcore.protocols.hooks import Factories, hookimpl


@hookimpl
def flagcore_methods() -> Factories:
    return {"rhf": Rhf, "rohf": Rohf, "hf": Rohf, "casscf": Casscf, "cahf": Cahf, "sahf": Sahf}


@hookimpl
def flagcore_integrals() -> Factories:
    return {"accelerated": Accelerated, "exact": Exact, "fitted": Fitted}


@hookimpl
def flagcore_guesses() -> Factories:
    return {
        "auto": Auto,
        "core": Core,
        "minao": Minao,
        "huckel": Huckel,
        "smeared": Smeared,
        "rhf": Canonical,
        "uno": Uno,
        "avas": Avas,
        "file": FromFile,
    }


@hookimpl
def flagcore_preconditioners() -> Factories:
    return {"sylvester": Sylvester, "diagonal": Diagonal, "identity": Identity}


@hookimpl
def flagcore_manifolds() -> Factories:
    return {"flag": Flag, "grassmann": Grassmann, "projector": Projector, "virtual-free": VirtualFree}


@hookimpl
def flagcore_retractions() -> Factories:
    return {"exp": Exponential, "cayley": Cayley, "qr": QR}


@hookimpl
def flagcore_transports() -> Factories:
    return {"parallel": Parallel, "projection": Projection, "none": NoTransport}


@hookimpl
def flagcore_readers() -> Factories:
    return {"qcschema": QcschemaReader, "checkpoint": CheckpointReader}


@hookimpl
def flagcore_solvers() -> Factories:
    return {"chain": Chain}


@hookimpl
def flagcore_goals() -> Factories:
    return {"minimum": MinimumGoal, "stationary": StationaryGoal, "lowest": LowestGoal}

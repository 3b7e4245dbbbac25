"""CFOUR's files: ZMAT, GENBAS and OLDMOS. CFOUR itself is never run."""

from flagcore import Factories, hookimpl
from flagcore_cfour.genbas import GenbasWriter
from flagcore_cfour.oldmos import OldmosReader, OldmosWriter
from flagcore_cfour.zmat import ZmatReader, ZmatWriter

__all__: list[str] = []


@hookimpl
def flagcore_readers() -> Factories:
    return {"zmat": ZmatReader, "oldmos": OldmosReader}


@hookimpl
def flagcore_writers() -> Factories:
    return {"oldmos": OldmosWriter, "zmat": ZmatWriter, "genbas": GenbasWriter}

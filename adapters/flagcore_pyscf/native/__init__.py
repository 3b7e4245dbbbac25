"""The compiled kernel for two-electron integrals. Without it, PySCF's routines give the same numbers."""

from pathlib import Path

from flagcore import Kernel

KERNEL = Kernel(Path(__file__).with_name("repulsion.c"), "the integrals")

"""The compiled kernel of the CI. Without it, PySCF's routines give the same numbers."""

from pathlib import Path

from flagcore import Kernel

KERNEL = Kernel(Path(__file__).with_name("ci.c"), "the CI")

"""Full CI in configuration state functions (CSFs), on compiled kernels over determinants or on PySCF's."""

from flagcore_pyscf.ci.solver import SpinAdaptedCi

__all__ = ["SpinAdaptedCi"]

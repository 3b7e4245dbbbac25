"""Adds the compiled kernels to a wheel, or builds them in place for an editable install."""

import os
import runpy
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
SOURCES = ("adapters/flagcore_pyscf/native/repulsion.c", "solvers/flagcore_ci/ci.c")
Kernel = runpy.run_path(str(ROOT / "flagcore/base/kernels.py"))["Kernel"]
ZIG = "ziglang>=0.13; sys_platform in 'linux darwin' and platform_machine in 'x86_64 aarch64 arm64'"


def build():
    """For each kernel its library, or else the record of its failure, since each has a slower substitute."""
    return [Kernel(ROOT / source).build() for source in SOURCES]


class KernelHook(BuildHookInterface):
    def dependencies(self):
        """A machine without a working compiler borrows one for the time of the build.

        Only the real sources tell whether a compiler works. What it makes of them is kept for `initialize`.
        """
        complete = all(path.suffix == ".so" for path in build())
        return [] if complete or os.environ.get("FLAGCORE_KERNELS") == "0" else [ZIG]

    def initialize(self, version, build_data):
        files = [path for path in build() if path.exists()]
        if version != "editable":
            build_data["artifacts"] += [f"/{path.relative_to(ROOT).as_posix()}" for path in files]
            if any(path.suffix == ".so" for path in files):
                build_data.update(pure_python=False, infer_tag=True)

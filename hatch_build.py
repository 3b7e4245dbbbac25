"""Adds the compiled kernels to a wheel, or builds them in place for an editable install."""

import runpy
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
KERNELS = runpy.run_path(str(ROOT / "adapters/flagcore_pyscf/native/build.py"))


class KernelHook(BuildHookInterface):
    def dependencies(self):
        """A machine without a compiler borrows one for the time of the build."""
        supported = "sys_platform == 'linux' and platform_machine in 'x86_64 aarch64'"
        return [] if KERNELS["compiler"]() else [f"ziglang>=0.13; {supported}"]

    def initialize(self, version, build_data):
        libraries = KERNELS["build"]()
        if libraries and version != "editable":
            build_data.update(pure_python=False, infer_tag=True)
            build_data["artifacts"] += [f"/{path.relative_to(ROOT).as_posix()}" for path in libraries]

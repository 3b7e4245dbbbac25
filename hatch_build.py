"""Adds the compiled kernels to a wheel, or builds them in place for an editable install."""

import os
import re
import runpy
import subprocess
import sysconfig
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
SOURCES = sorted(path for folder in ("adapters", "solvers") for path in (ROOT / folder).rglob("*.c"))
Kernel = runpy.run_path(str(ROOT / "flagcore/base/kernels.py"))["Kernel"]
ZIG = "ziglang>=0.13; sys_platform in 'linux darwin' and platform_machine in 'x86_64 aarch64 arm64'"
OLDEST_GLIBC = 17
SYSTEM_LIBRARY = re.compile(r"(lib[cm]|ld-linux-(x86-64|aarch64))\.so\.\d")


def build():
    """For each kernel its library, or else the record of its failure, since each has a slower substitute."""
    return [Kernel(source).build() for source in SOURCES]


def manylinux(libraries):
    """manylinux with the glibc that the libraries ask for, if objdump shows that they need nothing else."""
    machine = sysconfig.get_platform().removeprefix("linux-")
    try:
        command, english = ["objdump", "-p", *libraries], os.environ | {"LC_ALL": "C"}
        headers = subprocess.run(command, capture_output=True, errors="replace", env=english, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    needed = re.findall(r"^ +NEEDED +(\S+)$", headers, re.MULTILINE)
    versions = re.findall(r"^ +0x\w+ 0x\w+ \d+ (\S+)$", headers, re.MULTILINE)
    releases = [re.fullmatch(r"GLIBC_2\.(\d+)[.\d]*", version) for version in versions]
    if not (releases and all(releases) and all(map(SYSTEM_LIBRARY.fullmatch, needed))):
        return None
    return f"manylinux_2_{max(OLDEST_GLIBC, *(int(release[1]) for release in releases))}_{machine}"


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
            if libraries := [path for path in files if path.suffix == ".so"]:
                build_data.update(pure_python=False, infer_tag=True)
                # ctypes loads them into any Python. A wheel that lacks a kernel is not one to hand on.
                if len(libraries) == len(SOURCES) and (platform := manylinux(libraries)):
                    build_data["tag"] = f"py3-none-{platform}"

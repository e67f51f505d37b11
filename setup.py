"""Compiles the kernel. Where that fails, the package is installed without it and runs on NumPy."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from Cython.Compiler import Errors
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

# The primitives, which replace their NumPy twins.
PRIMITIVES = sorted(f"solver/kernel/{path.stem}" for path in Path("cvxdrport").rglob("*.pyx"))
# The hot loops, which are plain Python. The file beside each declares its C types.
LOOPS = sorted(
    path.relative_to("cvxdrport").with_suffix("").as_posix()
    for path in Path("cvxdrport").rglob("*.pxd")
    if path.with_suffix(".py").exists() and path.parent.name != "kernel"
)
UNCHECKED = {"boundscheck": False, "cdivision": True, "infer_types": True}
CHOICE = os.environ.get("CVXDRPORT_KERNEL", "auto")


class Build(build_ext):
    """Builds all of the kernel or none of it."""

    def run(self) -> None:
        self.parallel = self.parallel or min(os.cpu_count() or 1, 4)
        if self.editable_mode and CHOICE != "compiled":
            # An edit to a loop should take effect at once.
            self.extensions = [each for each in self.extensions if ".kernel." in each.name]
        try:
            super().run()
        except (BaseError, CCompilerError) as error:
            if CHOICE == "compiled":
                raise
            for extension in self.extensions:
                Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.extensions = []
            self.warn(f"cvxdrport will run on NumPy, since its kernel did not compile: {error}")


def extensions(modules: list[str], suffix: str, level: int, directives: dict) -> list[Extension]:
    # Without contraction to fused multiply-adds, every processor rounds alike.
    flags = [] if sys.platform == "win32" else [f"-O{level}", "-g0", "-ffp-contract=off"]
    wanted = [
        Extension(
            f"cvxdrport.{module.replace('/', '.')}",
            [f"cvxdrport/{module}{suffix}"],
            include_dirs=[np.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
            extra_compile_args=flags,
        )
        for module in modules
    ]
    return cythonize(wanted, build_dir="build/c", compiler_directives=directives)


# Cython would warn of each line that declares two pointers.
Errors.LEVEL = 2
if CHOICE not in ("auto", "compiled", "numpy"):
    sys.exit(f"CVXDRPORT_KERNEL is {CHOICE!r}. Use auto, compiled or numpy.")
modules = []
if CHOICE != "numpy":
    modules = extensions(PRIMITIVES, ".pyx", 3, UNCHECKED)
    modules += extensions(LOOPS, ".py", 2, {"cpow": True, "infer_types": True})
setup(ext_modules=modules, cmdclass={"build_ext": Build})

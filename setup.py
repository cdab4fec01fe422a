"""Build the kernels. Without a compiler the install goes on, and their twins run."""

import runpy
import shutil
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("gstools_rowcol/kernels")
DIGEST = runpy.run_path(str(KERNELS / "sources.py"))["digest"]()
# With the limited API, one build serves every later Python. Not each Python has it.
LIMITED_API = sys.implementation.name == "cpython" and not any(
    map(sysconfig.get_config_var, ["Py_GIL_DISABLED", "Py_TRACE_REFS"])
)
MACROS = [("DIGEST", f"{DIGEST}LL")]
if LIMITED_API:
    MACROS.append(("Py_LIMITED_API", "0x030B0000"))
# These come after the user's CFLAGS, so that all arithmetic rounds as NumPy's does.
EXACT_ARITHMETIC = ["-fno-fast-math", "-ffp-contract=off"]
GCC_OPTIONS = ["-std=c11", "-O3", "-g0", *EXACT_ARITHMETIC, "-fno-math-errno"]
# Linked with fast maths, a module would flush tiny numbers to 0 in the whole process.
GCC_LINK_OPTIONS = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations"]
MSVC_OPTIONS = ["/std:c11", "/fp:precise"]


class BuildKernels(build_ext):
    def build_extension(self, extension):
        msvc = self.compiler.compiler_type == "msvc"
        extension.extra_compile_args = MSVC_OPTIONS if msvc else GCC_OPTIONS
        extension.extra_link_args = [] if msvc else GCC_LINK_OPTIONS
        extension.libraries = [] if msvc else ["m"]
        built = Path(self.get_ext_fullpath(extension.name))
        built.unlink(missing_ok=True)  # A failed build must not ship an earlier one.
        super().build_extension(extension)
        # Python imports the source folder when it starts in a clone, as for the tests.
        with suppress(OSError):
            (KERNELS / built.name).unlink(missing_ok=True)  # It may be in use.
            shutil.copy(built, KERNELS)


setup(
    ext_modules=[
        Extension(
            "gstools_rowcol.kernels.compiled",
            sorted(path.as_posix() for path in KERNELS.glob("*.c")),
            define_macros=MACROS,
            py_limited_api=LIMITED_API,
            optional=True,
        )
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if LIMITED_API else {},
)

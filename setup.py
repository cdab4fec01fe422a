"""Build the kernels. Without a compiler the install goes on, and their twins run."""

import runpy
import shutil
from contextlib import suppress
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("gstools_rowcol/kernels")
DIGEST = runpy.run_path(str(KERNELS / "sources.py"))["digest"]()
# Products and sums are never fused unasked, so that they round as NumPy's do.
GCC_OPTIONS = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-g0"]
MSVC_OPTIONS = ["/std:c11", "/fp:precise"]


class BuildKernels(build_ext):
    def build_extension(self, extension):
        msvc = self.compiler.compiler_type == "msvc"
        extension.extra_compile_args = MSVC_OPTIONS if msvc else GCC_OPTIONS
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
            define_macros=[("DIGEST", f"{DIGEST}LL")],
            py_limited_api=True,
            optional=True,
        )
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

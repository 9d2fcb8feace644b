"""Builds the CPU kernels. Everything else about the package is in pyproject.toml.

TORCHFANTOM_BUILD says how:

    optional   the default: if the build fails, the package is installed without the kernels
    required   a failed build is an error
    checked    like `required`, and the kernels check every index
    none       build nothing
"""

import os
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

MODES = ("optional", "required", "checked", "none")
MODE = os.environ.get("TORCHFANTOM_BUILD") or "optional"
KERNELS = Path("torchfantom/kernels")
VECTOR_MODULE = "torchfantom.kernels._vector"
SHARED_MODULE = "torchfantom.kernels._shared"  # Cython's support code, built once for all modules
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": MODE == "checked",
    "initializedcheck": MODE == "checked",
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    "binding": False,
}
GCC_FLAGS = ["-O2", "-g0", "-fno-math-errno"]
# Sums may be reordered, so that they vectorize. Unlike under -ffast-math, NaN and infinity keep their meaning.
GCC_VECTOR_FLAGS = ["-O3", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]


def give_up(error: Exception) -> None:
    if MODE != "optional":
        raise error
    print(f"warning: torchfantom is installed without its compiled kernels: {error}", file=sys.stderr)


def extension_of(source: Path) -> Extension:
    name = ".".join(source.with_suffix("").parts)
    if name != VECTOR_MODULE:
        return Extension(name, [str(source)], include_dirs=[str(KERNELS)], depends=[str(KERNELS / "vector.h")])
    headers = [str(header) for header in KERNELS.glob("*.h")]
    return Extension(name, [str(source), str(KERNELS / "vector.c")], include_dirs=[str(KERNELS)], depends=headers)


def extensions() -> list[Extension]:
    if MODE == "none":
        return []
    folder = Path("build", "checked" if MODE == "checked" else "cython")
    modules = [extension_of(source) for source in sorted(Path("torchfantom").rglob("*.pyx"))]
    try:
        from Cython.Build import cythonize

        folder.mkdir(parents=True, exist_ok=True)
        return cythonize(
            [*modules, Extension(SHARED_MODULE, [str(folder / "_shared.c")])],
            build_dir=str(folder),
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED_MODULE,
            nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # elsewhere, workers would import this file anew
        )
    except Exception as error:
        give_up(error)
        return []


class BuildAllOrNothing(build_ext):
    """The modules need each other, so none is installed unless all are."""

    def run(self) -> None:
        self.parallel = self.parallel or os.cpu_count()
        in_place = self.inplace
        try:
            super().run()
        except Exception as error:
            give_up(error)
            for self.inplace in (False, in_place):
                for extension in self.extensions:
                    Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.extensions = []

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type != "msvc":
            extension.extra_compile_args = GCC_FLAGS + (GCC_VECTOR_FLAGS if extension.name == VECTOR_MODULE else [])
        super().build_extension(extension)


if __name__ == "__main__":
    if MODE not in MODES:
        raise SystemExit(f"TORCHFANTOM_BUILD is {MODE!r}. Set it to one of {', '.join(MODES)}.")
    setup(ext_modules=extensions(), cmdclass={"build_ext": BuildAllOrNothing})

"""Builds the Cython kernels. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("MARKPY_BOUNDS_CHECK") == "1"
# No fused multiply-adds, so that every platform rounds alike.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]
# Without it, the loader binds exp and log to their oldest, slower versions.
LIBRARIES = [] if sys.platform == "win32" else ["m"]
# Cython's code for arrays is most of each module. In this one, it is compiled once for all.
SHARED = "markpy._cython._shared"
CORES = os.cpu_count() or 1

kernels = [
    Extension(
        f"markpy._cython.{path.stem}",
        [path.as_posix()],
        ["markpy/_cython"],
        libraries=LIBRARIES,
        extra_compile_args=FLAGS,
    )
    for path in sorted(Path("markpy/_cython").glob("*.pyx"))
]
shared = Extension(SHARED, ["markpy/_cython/_shared.c"], extra_compile_args=FLAGS)
setup(
    ext_modules=cythonize(
        [shared, *kernels],
        build_dir="build/checked" if CHECKED else "build/cython",
        shared_utility_qualified_name=SHARED,
        nthreads=CORES if sys.platform == "linux" else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": CORES}},
)

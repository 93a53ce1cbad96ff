"""Builds the range kernel. The rest of the metadata is in pyproject.toml."""

import glob
import platform

import setuptools

# The kernel is built once for each width of vector, and chooses among the builds at run time.
FLAGS_BY_VECTOR_BYTES = {16: []}
if platform.machine().lower() in ("x86_64", "amd64"):
    FLAGS_BY_VECTOR_BYTES[32] = ["-mavx2", "-mfma"]
    FLAGS_BY_VECTOR_BYTES[64] = ["-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl", "-mfma"]

setuptools.setup(
    ext_modules=[
        setuptools.Extension(
            f"ospiel_ext.ranges._kernel_{real_bytes}_{vector_bytes}",
            sources=["ospiel_ext/ranges/kernel.c"],
            depends=sorted(glob.glob("ospiel_ext/ranges/*.h")),
            define_macros=[("REAL_BYTES", str(real_bytes)), ("VECTOR_BYTES", str(vector_bytes))],
            extra_compile_args=["-O3", "-g0", *flags],
            libraries=["m"],
            optional=True,  # Without a compiler the package still installs, and uses JAX.
        )
        for real_bytes in (4, 8)
        for vector_bytes, flags in FLAGS_BY_VECTOR_BYTES.items()
    ]
)

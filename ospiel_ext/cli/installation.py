"""What is installed, and the combinations that are known to go wrong."""

import platform
import re
import shutil
from collections.abc import Iterator
from importlib import metadata

from ospiel_ext.core import hardware

_PACKAGES = "ospiel-ext|open-spiel|jax|jaxlib|flax|optax|numpy|libtpu|jax-.*plugin|jax-metal"


def versions() -> dict[str, str]:
    """Returns the versions that a report of a fault needs."""
    found = {
        (package.name or "").replace("_", "-"): package.version
        for package in metadata.distributions()
    }
    chosen = {name: found[name] for name in sorted(found) if re.fullmatch(_PACKAGES, name)}
    return {"Python": platform.python_version(), **chosen}


def problems(installed: dict[str, str], default_platform: str) -> Iterator[str]:
    """Yields each known problem, with its remedy."""
    jaxlib = installed.get("jaxlib", "0")
    release = tuple(map(int, re.findall(r"\d+", jaxlib)[:3]))
    if default_platform == "gpu" and (0, 10, 2) <= release <= (0, 11, 0):
        yield (
            "On GPUs, jaxlib 0.10.2 to 0.11.0 are reported to be hundreds of times slower when "
            "many float32 numbers are added at one index, as in sampling. Use another release."
        )
    for name, version in installed.items():
        if re.fullmatch(r"jax-cuda\d+-plugin", name) and version != jaxlib:
            yield f"{name} is {version}, and jaxlib is {jaxlib}. Install the same release of both."
    if default_platform == "cpu" and shutil.which("nvidia-smi"):
        yield (
            "NVIDIA's driver is installed, but JAX uses no GPU. Install jax[cuda12], and check "
            "JAX_PLATFORMS and CUDA_VISIBLE_DEVICES."
        )
    if default_platform.lower() == "metal":
        yield "Apple's Metal has no float64, which tables need. Set JAX_PLATFORMS=cpu."
    if not hardware.has_cpu():
        yield (
            "JAX has no CPU device, which exact scores and games on the host use. Add cpu to "
            "JAX_PLATFORMS, as in cuda,cpu."
        )

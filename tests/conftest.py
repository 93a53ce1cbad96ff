import gc
import os

import jax
import pytest
from hypothesis import settings

import ospiel_ext  # noqa: F401  (registers the games)

gc.set_threshold(100_000)  # As in the command: tracing is quicker.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Lets all workers and their commands share compiled programs, outside the user's home."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(shared / "cache")
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
        patch.setenv("XDG_CACHE_HOME", folder)
        yield


@pytest.fixture(scope="module", autouse=True)
def few_programs():
    """Each compiled program maps memory, and a process may hold only so many mappings."""
    yield
    jax.clear_caches()

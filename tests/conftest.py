import gc
import os
import pathlib
import signal
import subprocess
import sys
import time

import jax
import pytest
from hypothesis import settings

from ospiel_ext import registry
from ospiel_ext.cli import main, process
from ospiel_ext.core import programs
from tests.learning import pytest_addoption, seed_shift  # noqa: F401  Pytest finds them here.

# Most tests compile for longer than they run, and these settings make compiling much quicker.
# `XLA_FLAGS= pytest` tests with XLA's own settings instead.
QUICK_COMPILING = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
UNOPTIMIZED = "JAX_DISABLE_MOST_OPTIMIZATIONS"

gc.set_threshold(100_000)  # As in the command: tracing is quicker.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Sets up this process, and the environment of the workers and commands that it starts."""
    if "XLA_FLAGS" not in os.environ:
        os.environ |= {"XLA_FLAGS": QUICK_COMPILING, UNOPTIMIZED: "1"}
        probe = [sys.executable, "-c", "import jax; jax.devices()"]
        if subprocess.run(probe, capture_output=True).returncode:  # XLA aborts on an unknown flag.
            os.environ["XLA_FLAGS"] = ""
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        # With cores of its own, a worker does not wait for threads that another one has displaced.
        cores, worker = sorted(os.sched_getaffinity(0)), config.workerinput
        own = cores[int(worker["workerid"].removeprefix("gw")) :: worker["workercount"]]
        os.sched_setaffinity(0, own or cores)


@pytest.fixture(autouse=True)
def optimization(request, monkeypatch):
    """Lets XLA optimize in the tests that are marked as running for longer than they compile."""
    if request.node.get_closest_marker("optimized"):
        monkeypatch.delenv(UNOPTIMIZED, raising=False)
    jax.config.update(UNOPTIMIZED.lower(), UNOPTIMIZED in os.environ)


@pytest.fixture(scope="session", autouse=True)
def usual_signals():
    """Gives the tests, and the processes that they start, the signal handlers of a terminal.

    `nohup` ignores SIGHUP and a shell's background job ignores SIGINT. Children inherit that.
    """
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        # This process still survives a hang-up, but a handler is not inherited.
        signal.signal(signal.SIGHUP, lambda number, frame: None)


@pytest.fixture
def users_compiler(monkeypatch):
    """Gives the processes that a test starts XLA's own settings."""
    monkeypatch.delenv("XLA_FLAGS")
    monkeypatch.delenv(UNOPTIMIZED, raising=False)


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


@pytest.fixture(autouse=True)
def no_kept_traces(monkeypatch):
    """Tests patch the code, which a kept trace would hide. Only a new process's command has any."""
    monkeypatch.setattr(process, "cache_compilations", lambda: None)
    monkeypatch.setattr(programs, "store", None)


@pytest.fixture(autouse=True)
def own_registries(monkeypatch):
    """Forgets the parts that a test registers."""
    for parts in (registry.SOLVERS, registry.RULES, registry.SAMPLERS, registry.NETWORKS):
        monkeypatch.setattr(parts, "_users_parts", {})


@pytest.fixture(autouse=True)
def few_programs():
    """Tests share their programs, until those near Linux's limit of 65,530 memory mappings."""
    start = time.monotonic()
    yield
    if time.monotonic() - start <= 1:  # It compiled little or nothing.
        return
    maps = pathlib.Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        gc.unfreeze()
        jax.clear_caches()
    gc.collect()
    gc.freeze()  # Later collections then skip the programs that are kept.


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, and returns its status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main.run(line.split())
        return status, "".join(capsys.readouterr())

    return run

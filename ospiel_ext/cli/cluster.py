"""Runs one solver in several processes, through `jax.distributed`."""

import contextlib
import importlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.options import Options, option, options

_LOOPBACK = ("localhost", "127.0.0.1")
_HEARTBEAT_SECONDS = 30  # A process that is silent for this long ends the run.
_NO_LOOPBACK = (
    "This release of JAX cannot be kept to loopback. Install another, or give --coordinator the "
    "machine's own name if its network is one that you trust."
)


@options
class Cluster(Options):
    distributed: bool = option(
        False, "Join the processes that JAX detects: a Slurm job, a TPU pod, and so on."
    )
    coordinator: str | None = option(None, "Or the host:port of process 0, for all processes.")
    num_processes: int | None = option(None, "With --coordinator, how many there are.", low=1)
    process_id: int | None = option(None, "With --coordinator, this one's number.", low=0)
    local_device_ids: str | None = option(
        None, "This process's GPUs, as in 0,1, where several processes share a machine."
    )
    connect_seconds: int = option(300, "How long to wait for the other processes.", low=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("connect_seconds", "local_device_ids"):
            self.only_for(name, self.is_wanted, "--coordinator or --distributed")
        if not re.fullmatch(r"[0-9]+(,[0-9]+)*", self.local_device_ids or "0"):
            raise errors.InvalidArgumentError(
                f"--local_device_ids must be numbers, as in 0,1, not {self.local_device_ids!r}."
            )
        given = [x is not None for x in (self.coordinator, self.num_processes, self.process_id)]
        if any(given) and not all(given) and not self.distributed:
            raise errors.InvalidArgumentError(
                "Give --coordinator, --num_processes and --process_id together, or --distributed "
                "to let JAX detect the rest."
            )
        if (self.process_id or 0) >= (self.num_processes or sys.maxsize):
            raise errors.InvalidArgumentError(
                f"--process_id must be less than --num_processes={self.num_processes}."
            )
        host, _, port = (self.coordinator or "host:1").rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise errors.InvalidArgumentError(
                f"--coordinator must be host:port, as in node0:7000, not {self.coordinator!r}."
            )

    @property
    def is_wanted(self) -> bool:
        return self.distributed or self.coordinator is not None

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """Joins the other processes. Only the first prints results, and any error ends them all."""
        if not self.is_wanted:
            yield
            return
        self._connect()
        try:
            with contextlib.ExitStack() as stack:
                if jax.process_index():
                    nowhere = stack.enter_context(open(os.devnull, "w"))
                    stack.enter_context(contextlib.redirect_stdout(nowhere))
                stack.enter_context(limits.reporting_exhaustion())
                yield
        except Exception as error:
            lost = "Gloo" in str(error) or isinstance(error, jax.errors.JaxRuntimeError)
            if not (lost or isinstance(error, errors.Error)):
                raise
            remedy = " Another process may have ended. Start them all again with --resume."
            print(f"Error: {str(error).strip()}{remedy * lost}", file=sys.stderr, flush=True)
            os._exit(1)  # An ordinary exit would wait for the others.

    def _connect(self) -> None:
        on_loopback = (self.coordinator or "").rpartition(":")[0] in _LOOPBACK
        is_on_loopback = _keep_collectives_on_loopback() if on_loopback else None
        ids = [*map(int, self.local_device_ids.split(","))] if self.local_device_ids else None
        try:
            jax.distributed.initialize(
                self.coordinator,
                self.num_processes,
                self.process_id,
                local_device_ids=ids,
                cluster_detection_method=None if self.distributed else "deactivate",
                initialization_timeout=self.connect_seconds,
                heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
                coordinator_bind_address=self.coordinator if on_loopback else None,
            )
        except (ValueError, RuntimeError) as error:
            raise errors.InvalidArgumentError(
                f"Cannot join the other processes: {error} Outside a cluster that JAX detects, "
                "give each one --coordinator, --num_processes and its own --process_id."
            ) from error
        if is_on_loopback is not None and not is_on_loopback():
            print(f"Error: {_NO_LOOPBACK}", file=sys.stderr, flush=True)
            os._exit(1)


def _keep_collectives_on_loopback() -> Callable[[], bool]:
    """JAX listens at the host's own address for CPU collectives, and has no setting for it.

    Returns:
        A function that starts the devices, and says whether JAX took the address that it was given.
    """
    try:
        private: Any = importlib.import_module("jax._src.lib")._jax
        original, calls = private.make_gloo_tcp_collectives, []
    except (ImportError, AttributeError) as error:
        raise errors.Error(_NO_LOOPBACK) from error

    def on_loopback(*arguments: object, **named: object) -> object:
        calls.append(named)
        return original(*arguments, **named | {"hostname": "127.0.0.1"})

    private.make_gloo_tcp_collectives = on_loopback
    return lambda: jax.default_backend() != "cpu" or bool(calls)

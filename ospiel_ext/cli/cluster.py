"""Runs one solver in several processes, through `jax.distributed`."""

import contextlib
import importlib
import os
import re
import socket
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.options import Options, option, options

_HEARTBEAT_SECONDS = 30  # A process that is silent for this long ends the run.
_CANNOT_BIND = (
    "This release of JAX cannot be kept to the coordinator's network interface, and nothing "
    "authenticates its connections. Install another release."
)


@options
class Cluster(Options):
    distributed: bool = option(
        False, "Join the processes that JAX detects: a Slurm job, a TPU pod, and so on."
    )
    coordinator: str | None = option(
        None, "Or the host:port of process 0, for all processes. They listen only on its network."
    )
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
        ids = [*map(int, self.local_device_ids.split(","))] if self.local_device_ids else None
        method = None if self.distributed else "deactivate"
        try:
            coordinator = self.coordinator or _detected_coordinator(self.connect_seconds)
            keeps_to_it = _keep_collectives_on(_own_address_towards(coordinator))
            jax.distributed.initialize(
                coordinator,
                self.num_processes,
                self.process_id,
                local_device_ids=ids,
                cluster_detection_method=method,
                initialization_timeout=self.connect_seconds,
                heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
                coordinator_bind_address=coordinator,  # JAX's default is every interface.
            )
        except (ValueError, RuntimeError, OSError) as error:
            raise errors.InvalidArgumentError(
                f"Cannot join the other processes: {error} Outside a cluster that JAX detects, "
                "give each one --coordinator, --num_processes and its own --process_id."
            ) from error
        if not keeps_to_it():
            print(f"Error: {_CANNOT_BIND}", file=sys.stderr, flush=True)
            os._exit(1)


def _detected_coordinator(seconds: int) -> str:
    """Returns the host and port that JAX finds in the cluster's environment."""
    if address := os.environ.get("JAX_COORDINATOR_ADDRESS"):
        return address
    try:
        detect = importlib.import_module("jax._src.clusters").ClusterEnv
        address, *_ = detect.auto_detect_unset_distributed_params(*[None] * 5, seconds)
    except (ImportError, AttributeError, TypeError) as error:
        raise errors.Error(_CANNOT_BIND) from error
    if address is None:
        raise ValueError("JAX detects no cluster here.")
    return address


def _own_address_towards(coordinator: str) -> str:
    """Returns the address of the interface by which this machine reaches the coordinator."""
    host, _, port = coordinator.rpartition(":")
    found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_DGRAM)
    family, kind, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    with socket.socket(family, kind) as probe:
        probe.connect(address)  # This only chooses a route, and sends nothing.
        return probe.getsockname()[0]


def _keep_collectives_on(address: str) -> Callable[[], bool]:
    """Makes JAX's CPU collectives listen at the given address.

    By default they listen at the host's own address, and JAX has no setting to change that.

    Returns:
        A function that starts the devices, and says whether JAX took the address that it was given.
    """
    try:
        private: Any = importlib.import_module("jax._src.lib")._jax
        original = private.make_gloo_tcp_collectives
        calls = []
    except (ImportError, AttributeError) as error:
        raise errors.Error(_CANNOT_BIND) from error

    def on_the_address(*arguments: object, **named: object) -> object:
        calls.append(named)
        return original(*arguments, **named | {"hostname": address})

    private.make_gloo_tcp_collectives = on_the_address
    return lambda: jax.default_backend() != "cpu" or bool(calls)

"""The one place that decides by platform: which devices work, and how programs are shaped.

A CPU wants narrow steps that stay in its cache. An accelerator wants few wide ones, and waits for
the host in every trip of a loop whose count is not known in advance.
"""

import contextlib
import contextvars
import dataclasses
import functools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import jax

from ospiel_ext import errors
from ospiel_ext.options import Options, Values, option, options

Device = Any

# The preset `accelerator` multiplies the default widths, and some batches, by these.
BATCH_FACTOR = 4
WIDTH_FACTOR = 2
JOBS_PER_ACCELERATOR = 2  # The host prepares one while the device works on the other.


class Tuning(NamedTuple):
    """The compiler settings and sizes that suit one platform."""

    settings: Values  # the defaults of `Hardware`
    defaults: Values  # for an algorithm that has these options
    lanes_per_traversal: float  # for traversals that fork
    batch_decisions: int  # Traversals are run in batches of about this many decisions a device.
    chunk_entries: int  # A chunk of boards has tables of about this many entries,
    chunk_boards: int  # and at most this many boards.


_NARROW = {"lanes": 1024, "block_size": 128, "steps_per_check": 1, "cpu_fusion": True}
_WIDE = {"lanes": 65536, "block_size": 65536, "steps_per_check": 4, "cpu_fusion": False}
_GPU = Tuning(_WIDE, {"preset": "accelerator"}, 2, 4_000_000, 50_000_000, 10**6)
_TUNINGS = {
    "cpu": Tuning(_NARROW, {}, 0.5, 400_000, 6_000_000, 26),
    "gpu": _GPU,
    "tpu": _GPU._replace(defaults=_GPU.defaults | {"dtype": "float32"}),
}


@options
class Hardware(Options):
    """Where a solver runs, and how. An option that is None is chosen for the platform."""

    devices: str | None = option(
        None,
        "A platform, as in cpu or gpu, or some of its devices, as in gpu:0,2. By default, all of "
        "JAX's default platform.",
    )
    tuned_for: str | None = option(
        None,
        "Whose defaults to take for the options below, the preset and dtype; by default, the "
        "devices' own.",
        choices=tuple(_TUNINGS),
    )
    lanes: int | None = option(
        None, "The most edges that one step of the traversals follows.", low=8, high=2**24
    )
    block_size: int | None = option(
        None, "The decisions that one player's network reads at a time.", low=1, high=2**24
    )
    steps_per_check: int | None = option(
        None,
        "The steps of a loop between two checks of whether it is done.",
        low=1,
        high=64,
    )
    cpu_fusion: bool | None = option(
        None, "Shape the programs for a CPU's compiler. Its own flags are used only on a CPU."
    )
    matmul_precision: str = option(
        "float32",
        "The rounding of the factors in an accelerator's matrix products. Less than float32 is "
        "faster, and can swamp small regrets.",
        choices=("float32", "tensorfloat32", "bfloat16"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        pattern = "[a-z]+(:[0-9]+(,[0-9]+)*)?"
        if self.devices is not None and not re.fullmatch(pattern, str(self.devices)):
            raise errors.InvalidArgumentError(
                f"devices must be a text such as cpu, gpu or gpu:0,2, not {self.devices!r}."
            )

    @property
    def tuning(self) -> Tuning:
        """The settings that `tuned_for` selects."""
        return _TUNINGS[self.tuned_for or "cpu"]

    @property
    def platform(self) -> str:
        """The platform of the chosen devices."""
        return self.local_devices()[0].platform

    def filled(self) -> Self:
        """Returns the options with every default filled in."""
        tuned_platform = self.platform if self.platform in _TUNINGS else "gpu"
        values = _TUNINGS[self.tuned_for or tuned_platform].settings | {"tuned_for": tuned_platform}
        missing: Values = {
            name: value for name, value in values.items() if getattr(self, name) is None
        }
        return dataclasses.replace(self, **missing)

    def is_present(self) -> bool:
        """Returns whether this process has the chosen devices."""
        try:
            return bool(self.local_devices())
        except errors.InvalidArgumentError:
            return False

    def settings(self) -> Values:
        """Returns the options that affect compiled programs: all except the choice of devices."""
        return {name: value for name, value in vars(self).items() if name != "devices"}

    def local_devices(self) -> list[Device]:
        """Returns the chosen devices of this process."""
        platform, _, numbers = (self.devices or "").partition(":")
        try:
            found = jax.local_devices(backend=platform or None)
        except RuntimeError as error:
            raise errors.InvalidArgumentError(
                f"JAX has no {platform or 'default'} devices here: {str(error).strip()} Install "
                "JAX for them, check JAX_PLATFORMS, or choose other devices."
            ) from error
        if not numbers:
            return found
        chosen = [int(number) for number in numbers.split(",")]
        if max(chosen) >= len(found) or len(set(chosen)) < len(chosen):
            raise errors.InvalidArgumentError(
                f"devices={self.devices} must have distinct numbers from 0 to {len(found) - 1}."
            )
        if jax.process_count() > 1:
            raise errors.InvalidArgumentError(
                "With several processes, devices takes a platform alone. Choose each process's "
                "GPUs with local_device_ids."
            )
        return [found[number] for number in chosen]

    def all_devices(self) -> list[Device]:
        """Returns the chosen devices of all processes."""
        local = self.local_devices()
        return local if jax.process_count() == 1 else jax.devices(self.devices)

    def describe(self) -> str:
        """Returns, for instance, "2 x NVIDIA L4, tuned for gpu"."""
        devices = self.all_devices()
        count = f"{len(devices)} x " * (len(devices) > 1)
        return f"{count}{devices[0].device_kind}, tuned for {self.tuned_for}"

    def for_float64(self) -> "Hardware":
        """Returns these devices if they have float64, and else the CPU."""
        return host() if "tpu" in (self.tuned_for, self.platform) else self


def resumed(recorded: Values, recorded_platform: str | None, changes: Values) -> Hardware:
    """Returns the hardware on which a saved run continues.

    A run keeps its settings on the platform that it was saved on. On any other, or with a new
    `tuned_for`, it takes the new defaults, and keeps only its choice of `matmul_precision`.

    Args:
        recorded: the run's `Hardware.settings`.
        recorded_platform: where it ran. A file that does not say ran where it was tuned for.
        changes: the options that the user gives now.
    """
    before = Hardware.from_values(recorded, "the hardware")
    platform = Hardware.from_values(changes, "the hardware").platform
    if "tuned_for" in changes or platform != (recorded_platform or before.tuned_for):
        before = Hardware(matmul_precision=before.matmul_precision)
    return dataclasses.replace(before, **changes).filled()


# A CPU's settings, with no choice of devices. Unlike `current`, it starts none.
CPU_SETTINGS = Hardware(tuned_for="cpu", **_NARROW)  # type: ignore[arg-type]

_chosen: contextvars.ContextVar[Hardware | None] = contextvars.ContextVar("hardware", default=None)


def current() -> Hardware:
    """Returns the hardware of the innermost `using`, or else that of JAX's default platform."""
    return _chosen.get() or _default()


def host() -> Hardware:
    """Returns the CPU; or the default devices, if `JAX_PLATFORMS` leaves the CPU out."""
    return dataclasses.replace(CPU_SETTINGS, devices="cpu") if has_cpu() else _default()


def has_cpu() -> bool:
    """Returns whether JAX has a CPU device."""
    return Hardware(devices="cpu").is_present()


@contextlib.contextmanager
def using(hardware: Hardware) -> Iterator[None]:
    """A context in which this thread's arrays and programs are for this hardware."""
    with contextlib.ExitStack() as stack:
        stack.callback(_chosen.reset, _chosen.set(hardware))
        if hardware.devices is not None:
            device = hardware.local_devices()[0]
            # JAX compiles anew under a named device, even if it is the usual one.
            if device != (jax.default_device.value or jax.local_devices()[0]):
                stack.enter_context(jax.default_device(device))
        yield


@functools.cache
def _default() -> Hardware:
    return Hardware().filled()

"""The container of policy files and checkpoints: a zip of a JSON header and `.npy` arrays."""

import contextlib
import dataclasses
import io
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from jax.errors import JaxRuntimeError

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.storage import migrations
from ospiel_ext.storage.atomic import PathLike, as_path, replacing

# The newest version of each format. Readers accept every version up to it.
VERSIONS = {"policy": 2, "checkpoint": 2, "run": 2, "export": 2}

# Arrays whose names begin with this hold the state of a user's algorithm, and need not be finite.
ANY_NUMBERS = "state"
_HEADER = "header.json"
_MOST_DEFLATED = 2**26  # bytes in one array
_READERS = {"policy": "load_policy", "checkpoint": "load_solver"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, tokenize.TokenError)
_MISMATCH = (
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    SyntaxError,
    RuntimeError,
    ArithmeticError,
)


Json = dict[str, Any]  # an object, as `json` reads and writes it
# NumPy arrays by name. For `write`, a large one may be a function that returns it.
Contents = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Archive:
    """The contents of a file."""

    header: Json
    arrays: Contents

    def array(self, name: str, kinds: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
        """Returns a finite array of one of these dtype kinds; a vector unless `shape` is given."""
        array = self.arrays[name]
        expected = (array.size,) if shape is None else shape
        if array.dtype.kind not in kinds or array.shape != expected:
            raise ValueError(f"{name} is {array.dtype}{list(array.shape)}")
        if not np.isfinite(array).all():
            raise ValueError(f"{name} is not finite")
        return array


def plain(value: object) -> object:
    """Returns an option as JSON. For a user's object, only the name of its type is kept."""
    is_plain = isinstance(value, bool | int | float | str | None)
    return value if is_plain else {"object": type(value).__name__}


def stamp(kind: str) -> Json:
    """Returns the header fields that give a file's format and version."""
    return {"format": f"ospiel-ext {kind}", "format_version": VERSIONS[kind]}


def check_stamp(header: Any, kind: str, path: PathLike) -> None:
    """Raises unless the header is of this kind, in a version that we can read."""
    found = header["format"].removeprefix("ospiel-ext ")
    if found != kind:
        wanted = "policy" if kind == "export" else kind
        remedy = f"Open it with {_READERS[found]}." if found in _READERS else "Check the path."
        raise errors.FileError(
            f"{path} is an ospiel-ext {found} file, not an ospiel-ext {wanted} file. {remedy}"
        )
    if header["format_version"] not in range(1, VERSIONS[kind] + 1):
        raise errors.FileError(
            f"{path} has format version {header['format_version']!r}, and this release reads "
            f"up to version {VERSIONS[kind]}. Upgrade ospiel-ext."
        )


def write(path: PathLike, kind: str, archive: Archive) -> None:
    """Writes atomically. The same contents give the same bytes."""

    def entry(name: str) -> zipfile.ZipInfo:
        info = zipfile.ZipInfo(name)
        info.external_attr = 0o644 << 16
        return info

    with replacing(path) as file, zipfile.ZipFile(file, "w") as bundle:
        bundle.writestr(entry(_HEADER), json.dumps(archive.header | stamp(kind), indent=2))
        for name, given in archive.arrays.items():
            array = np.asarray(given() if callable(given) else given, order="C")
            _check_readable(name, array, path)
            # Samples and a flop's tables take long to deflate, and hardly shrink.
            if "/items/" in name or array.nbytes > _MOST_DEFLATED:
                with bundle.open(
                    entry(f"{name}.npy"), "w", force_zip64=array.nbytes > 2**30
                ) as stream:
                    np.lib.format.write_array(stream, array, (1, 0), False)
            else:
                buffer = io.BytesIO()
                np.lib.format.write_array(buffer, array, (1, 0), False)
                bundle.writestr(entry(f"{name}.npy"), buffer.getbuffer(), zipfile.ZIP_DEFLATED, 1)


@contextlib.contextmanager
def reading(path: PathLike, kind: str) -> Iterator[Archive]:
    """Yields a file's contents. Whatever fails to fit while they are used is reported as damage."""
    saved = read(path, kind)
    with reporting_damage(path, kind):
        yield saved


def read(path: PathLike, kind: str) -> Archive:
    """Returns a file's contents."""
    with reporting_damage(path, kind), zipfile.ZipFile(as_path(path)) as bundle:
        sizes = {info.filename: info.file_size for info in bundle.infolist()}
        remedy = "Open it on a larger machine; if a smaller one wrote it, it is damaged."
        limits.check_host_memory(sum(sizes.values()), f"The contents of {path}", remedy)

        def unpacked(name: str) -> bytes:
            with bundle.open(name) as entry:  # No more is unpacked than the index declares.
                return entry.read(sizes[name] + 1)

        header = json.loads(unpacked(_HEADER))
        check_stamp(header, kind, path)
        header = migrations.upgraded(header, header["format_version"])
        names = [name for name in bundle.namelist() if name != _HEADER]
        arrays = {name.removesuffix(".npy"): _parse(unpacked(name)) for name in names}
    return Archive(header, arrays)


@contextlib.contextmanager
def reporting_damage(path: PathLike, kind: str) -> Iterator[None]:
    """Turns any failure to read a file into an error that names the file."""
    try:
        with limits.reporting_exhaustion():
            yield
    except (errors.Error, JaxRuntimeError):  # The device's trouble is not the file's.
        raise
    except OSError as error:
        reason = error.strerror or error
        raise errors.FileError(f"Cannot read {path}: {reason}. Check the path.") from error
    except (*_DAMAGE, *_MISMATCH) as error:
        raise errors.FileError(
            f"{path} is truncated, damaged, or not an ospiel-ext {kind} file ({error!r}). Check "
            "the path, or restore the file from a copy."
        ) from error


def _check_readable(name: str, array: np.ndarray, path: PathLike) -> None:
    """Refuses to write an array that a reader would refuse."""
    if array.dtype.kind not in "biuf":
        raise errors.FileError(
            f"Cannot write {path}: {name} has the type {array.dtype}, and a file holds only "
            "NumPy's booleans, integers and floats. Keep it as an array of one of those."
        )
    if not name.startswith(ANY_NUMBERS) and not np.isfinite(array).all():
        raise errors.FileError(
            f"Cannot write {path}: {name} is not finite, so the file could not be loaded again. "
            "Look for a division by 0 or an overflow in your own rule, sampler or network."
        )


def _parse(data: bytes) -> np.ndarray:
    """Reads plain numbers only, and never allocates for a size that the data does not have."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    size = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "biuf" or fortran_order or size != len(data) - stream.tell():
        raise ValueError(f"an array claims to be {dtype}{list(shape)}")
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)

"""Writes that either happen whole or leave the old file as it was."""

import contextlib
import errno
import functools
import os
import pathlib
import stat
import uuid
from collections.abc import Iterator
from typing import BinaryIO

from ospiel_ext import errors

PathLike = str | os.PathLike[str]

PARTIAL_SUFFIX = ".partial"
_BUSY = (errno.EACCES, errno.EBUSY, errno.EPERM)


def as_path(path: PathLike) -> pathlib.Path:
    """Returns `path` as a Path, or raises if it is something else."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise errors.InvalidArgumentError(f"Expected a path, not {path!r}.")
    return pathlib.Path(path).expanduser()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yields a temporary file, which replaces `path` once it is complete and flushed to the disk.

    A symbolic link is followed, and the old file's permissions are kept. A pipe or a device cannot
    be replaced, so it is written to.
    """
    path = as_path(path)
    try:
        is_stream = path.exists() and not (path.is_file() or path.is_dir())
        with open(path, "wb") if is_stream else _replacing(path) as file:
            yield file
    except OSError as error:
        remedy = "Close any program that has it open" if error.errno in _BUSY else "Free some space"
        raise errors.FileError(
            f"Cannot write {path}: {error.strerror}. {remedy} or choose another path; any earlier "
            "version of the file is unchanged."
        ) from error


@contextlib.contextmanager
def _replacing(given: pathlib.Path) -> Iterator[BinaryIO]:
    path = pathlib.Path(os.path.realpath(given))
    partial = path.parent / f".{path.name[:100]}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}"
    path.parent.mkdir(parents=True, exist_ok=True)
    mode = stat.S_IMODE(path.stat().st_mode) if path.exists() else None
    create = functools.partial(os.open, mode=0o666 if mode is None else mode)
    try:
        with open(partial, "xb", opener=create) as file:
            if mode is not None:
                with contextlib.suppress(OSError):  # Some file systems have no permissions.
                    # Creating the file applied the umask, which may have cleared some of these
                    # bits.
                    partial.chmod(mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
        _sync_folder(path.parent)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _sync_folder(folder: pathlib.Path) -> None:
    """Without this, a power cut can bring the old file back."""
    # Windows and some network file systems cannot sync a folder.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

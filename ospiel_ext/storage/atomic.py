"""Writes that either happen whole or leave the old file as it was."""

import contextlib
import os
import pathlib
import uuid
from collections.abc import Iterator
from typing import BinaryIO

from ospiel_ext import errors

PathLike = str | os.PathLike[str]

PARTIAL_SUFFIX = ".partial"


def as_path(path: PathLike) -> pathlib.Path:
    """Returns `path` as a Path, or raises if it is something else."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise errors.InvalidArgumentError(f"Expected a path, not {path!r}.")
    return pathlib.Path(path).expanduser()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yields a file that takes the place of `path` once it is complete and on the disk."""
    path = as_path(path)
    partial = path.parent / f".{path.name[:100]}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise errors.FileError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another path; any "
            "earlier version of the file is unchanged."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()

"""A lock between processes, which the system drops however its holder ends."""

import contextlib
import errno
import os
import pathlib
import sys
import warnings
from collections.abc import Iterator

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_HELD = (errno.EACCES, errno.EAGAIN)
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextlib.contextmanager
def locked(path: pathlib.Path) -> Iterator[None]:
    """Holds a file's lock, or raises BlockingIOError. The file exists only meanwhile.

    NFS shares a lock among machines only if it is on a file that is open for writing.
    """
    with contextlib.ExitStack() as stack:
        while True:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            _lock(descriptor, path)
            # The last holder may have removed the file after we opened it.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    break
        try:
            yield
        finally:
            if sys.platform == "win32":  # It removes no file that is open.
                stack.close()
            with contextlib.suppress(OSError):
                path.unlink()


def _lock(descriptor: int, path: pathlib.Path) -> None:
    try:
        if sys.platform == "win32":
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _HELD:
            raise BlockingIOError(error.errno, error.strerror) from error
        if error.errno not in _UNSUPPORTED:
            raise
        warnings.warn(
            f"The file system of {path.parent} has no locks. Start only one run in that folder.",
            stacklevel=1,
        )

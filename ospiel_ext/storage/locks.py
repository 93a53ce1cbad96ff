"""A lock between processes, which the system drops however its holder ends."""

import contextlib
import errno
import os
import pathlib
import sys
from collections.abc import Iterator

import filelock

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
            if not _lock(descriptor):
                stack.enter_context(_locked_by_a_file(path.with_name(f"{path.name}.holder")))
                break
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


@contextlib.contextmanager
def _locked_by_a_file(path: pathlib.Path) -> Iterator[None]:
    """A lock for a file system that has none: the holder creates a file, which names it.

    A holder that has died on this machine is replaced. One on another machine cannot be checked.
    """
    lock = filelock.SoftFileLock(path)
    try:
        lock.acquire(timeout=0.2)  # The first try only clears away a dead holder's file.
    except filelock.Timeout:
        cause = f"If no run is left on any machine, delete {path}."
        raise BlockingIOError(errno.EAGAIN, cause) from None
    try:
        yield
    finally:
        lock.release()


def _lock(descriptor: int) -> bool:
    """Takes the system's lock on an open file. Returns False if its file system has no locks."""
    try:
        if sys.platform == "win32":
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _HELD:
            raise BlockingIOError(error.errno, "") from error
        if error.errno not in _UNSUPPORTED:
            raise
        return False
    return True

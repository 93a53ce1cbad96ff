"""The folder in which traced and compiled programs are kept between runs."""

import contextlib
import dataclasses
import hashlib
import importlib
import os
import pathlib
import stat
import sys
import zlib

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from ospiel_ext import errors
from ospiel_ext.core import programs
from ospiel_ext.options import check_number
from ospiel_ext.storage.atomic import PARTIAL_SUFFIX, PathLike, as_path, replacing

_TRACE, _COMPILED = ".trace", "-cache"  # The ends of the files' names; JAX chooses the second.
_FORMAT = b"ospiel-ext trace 1\n"
_ZSTANDARD = bytes.fromhex("28b52ffd")  # How such a file begins.

_own_folders: set[str] = set()  # those that JAX was given here


def enable_cache(folder: PathLike | None = None, *, max_bytes: int = 2**30) -> pathlib.Path:
    """Keeps traced and compiled programs on disk, so that later runs start sooner.

    It holds for the whole process, and sets JAX's compilation cache unless you have chosen one.
    Damaged files are replaced. Whoever can write to the folder could run code in your process, so
    a folder that another user can change is refused.

    Args:
        folder: by default `ospiel-ext` in the user's cache folder, which on Linux is `~/.cache`.
        max_bytes: beyond this size, the files that were used longest ago are deleted.

    Returns:
        The folder, which is safe to delete.
    """
    max_bytes = check_number("max_bytes", max_bytes, int, low=0)
    try:
        path = as_path(_default_folder() if folder is None else folder).absolute()
        cache = Cache(path / "traces", path / "jax", max_bytes)
        for part in (cache.traces, cache.compiled):
            _make_private(part)
        cache.repair()
    except (OSError, RuntimeError) as error:
        raise errors.FileError(
            f"Cannot keep programs on disk: {error}. Choose a folder that you can write to."
        ) from error
    cache.prune()
    programs.store = cache
    if jax.config.values["jax_compilation_cache_dir"] in (None, *_own_folders):
        _own_folders.add(str(cache.compiled))
        jax.config.update("jax_compilation_cache_dir", str(cache.compiled))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        compilation_cache.reset_cache()  # JAX looks for a cache only once.
    return path


@dataclasses.dataclass(frozen=True)
class Cache:
    """Two folders that any number of processes share. Losing a file costs nothing but time."""

    traces: pathlib.Path
    compiled: pathlib.Path  # JAX reads and writes it
    max_bytes: int

    def get(self, key: str) -> bytes | None:
        """Returns the trace with this key, if it is there and whole."""
        with contextlib.suppress(OSError):
            data = (self.traces / f"{key}{_TRACE}").read_bytes()
            trace = data[len(_header(b"")) :]
            return trace if data.startswith(_header(trace)) else None
        return None

    def put(self, key: str, trace: bytes) -> None:
        """Keeps a trace, if there is room on the disk."""
        path = self.traces / f"{key}{_TRACE}"
        with contextlib.suppress(errors.FileError), replacing(path) as file:
            file.write(_header(trace) + trace)
        self.prune()

    def prune(self) -> None:
        """Deletes the files that were used longest ago, until the rest fit.

        JAX has a limit of its own, but that would not count the traces, and it makes every process
        wait for one lock on the folder.
        """
        files = [*_files(self.traces, _TRACE, PARTIAL_SUFFIX), *_files(self.compiled, _COMPILED)]
        total = 0
        for path, status in sorted(files, key=lambda x: -max(x[1].st_atime, x[1].st_mtime)):
            if (total := total + status.st_size) > self.max_bytes:
                _delete(path)

    def repair(self) -> None:
        """Deletes the damaged programs among the files added since the last repair.

        JAX itself would never replace them.
        """
        stamp = self.compiled / "checked"
        since = stamp.stat().st_mtime if stamp.exists() else 0
        stamp.touch()
        for path, status in _files(self.compiled, _COMPILED):
            if status.st_mtime >= since and not _is_whole(path):
                _delete(path)


def _default_folder() -> str:
    return platformdirs.user_cache_dir("ospiel-ext", appauthor=False)


def _make_private(folder: pathlib.Path) -> None:
    """Makes a folder and its missing parents, and raises if another user can change any of them."""
    real = folder.resolve()
    for part in [*reversed(real.parents), real]:
        if not part.exists():
            part.mkdir(mode=0o700, exist_ok=True)
        if sys.platform != "win32" and _others_can_change(part.stat(), is_last=part == real):
            raise errors.FileError(
                f"Cannot keep programs in {folder}: another user can change {part}, and could then "
                f"run code as you. Run `chmod go-w {part}`, or choose a folder of your own."
            )


def _others_can_change(status: os.stat_result, is_last: bool) -> bool:
    import grp  # Windows lacks these.
    import pwd

    if status.st_uid not in (0, os.geteuid()):
        return True
    # With the sticky bit, as on /tmp, other users can rename only their own entries.
    if status.st_mode & stat.S_ISVTX and not is_last:
        return False
    try:  # Many systems give each user a group of the same name, and let it write.
        group = grp.getgrgid(status.st_gid)
        is_own_group = group.gr_name == pwd.getpwuid(os.geteuid()).pw_name and not group.gr_mem
    except KeyError:
        is_own_group = False
    return bool(status.st_mode & (stat.S_IWOTH if is_own_group else stat.S_IWOTH | stat.S_IWGRP))


def _header(trace: bytes) -> bytes:
    return _FORMAT + hashlib.sha256(trace).digest()


def _files(folder: pathlib.Path, *ends: str) -> list[tuple[str, os.stat_result]]:
    found = []
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(ends):
                with contextlib.suppress(OSError):  # Another process has deleted it.
                    found.append((entry.path, entry.stat()))
    return found


def _is_whole(path: str) -> bool:
    """Returns whether a compiled program decompresses.

    JAX uses Zstandard if that is installed, and otherwise zlib.
    """
    zstandard = "compression.zstd" if sys.version_info >= (3, 14) else "zstandard"
    try:
        data = pathlib.Path(path).read_bytes()
        library = importlib.import_module(zstandard) if data.startswith(_ZSTANDARD) else zlib
        return bool(library.decompress(data))
    except Exception:  # Each library has errors of its own.
        return False


def _delete(path: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(path)

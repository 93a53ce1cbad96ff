"""The text of a game file."""

import os
import pathlib
import re
from typing import NamedTuple

from ospiel_ext import errors
from ospiel_ext.text import decoded

MAX_BYTES = 32 * 2**20


class Source(NamedTuple):
    """A game's definition, and the path of its file. The path is "" if there was no file."""

    text: str
    path: str = ""

    def error(self, line: int, cause: str) -> errors.FileError:
        """Returns the refusal of a line, counted from 1."""
        return errors.FileError(f"{self.path or 'The game definition'}, line {line}: {cause}")


def read_bytes(path: str) -> bytes:
    """Returns the contents of a regular file of up to `MAX_BYTES`."""
    try:
        file = pathlib.Path(os.path.expanduser(path))
        if not file.is_file():
            cause = "it is not a regular file" if file.exists() else "there is no such file"
            raise errors.FileError(f"Cannot read the game {path!r:.200}: {cause}. Check the path.")
        _check_size(file.stat().st_size, path)
        return file.read_bytes()
    except OSError as error:
        raise errors.FileError(
            f"Cannot read the game {path!r:.200}: {error.strerror}. Check the path."
        ) from error


def read(path: str) -> Source:
    """Returns a file's text."""
    try:
        return of_text(decoded(read_bytes(path)), path)
    except UnicodeError as error:
        raise errors.FileError(
            f"{path} is not whole text. Check the path, or save it as UTF-8."
        ) from error


def of_text(text: str, path: str = "") -> Source:
    """Returns the text with plain line ends, and with no byte-order or end-of-file mark."""
    _check_size(len(text), path or "The game definition")
    return Source(re.sub(r"\r\r\n|\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a"), path)


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise errors.FileError(
            f"{name} is larger than {MAX_BYTES >> 20} MiB, the limit for a game file. Check the "
            "path, or write a game of this size as a Python game."
        )

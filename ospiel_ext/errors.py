"""The errors that a user's input can cause."""

import difflib
from collections.abc import Iterable


class Error(Exception):
    """Base of every error that a user's input can cause. It names the cause and the remedy."""


class InvalidArgumentError(Error, ValueError):
    """A name, option, parameter, action or policy is not valid."""


class UnsupportedGameError(Error):
    """The game is of a kind that the requested method cannot handle."""


class GameTooLargeError(UnsupportedGameError):
    """The game's tree is past the limit on what is compiled into arrays."""


class DivergedError(Error):
    """Training gave a loss that is not finite."""


class OutOfMemoryError(Error):
    """A device or the machine has run out of memory."""


class FileError(Error):
    """A file or folder cannot be read or written."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InvalidArgumentError:
    """Returns the error for a name that is not among `known`, suggesting the nearest."""
    names = sorted(known)
    spelled = str(name).lower().replace("+", "_plus")
    nearest = difflib.get_close_matches(spelled, names, n=1, cutoff=0.5)
    message = f"Unknown {kind} {name!r}."
    if nearest:
        message += f" Did you mean {nearest[0]!r}?"
    if not names:
        message += " There are none."
    elif len(names) <= 30:
        message += f" The choices are: {', '.join(names)}."
    else:
        command = "list" if kind == "game" else "solve --help"
        message += f" `ospiel-ext {command}` shows the choices."
    return InvalidArgumentError(message)

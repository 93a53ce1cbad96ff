"""The errors that a user's input can cause."""

import difflib
import re
from collections.abc import Iterable

_MOST_CHARACTERS = 700  # in a line of a message
# The parts of a message that may be too long: a word, a list, a game's parameters, or a quoted
# text.
_PARTS = (r"[^\s()]+", r"\[[^\[\]]*\]", r"\([^()]*\)", r"(?<!\w)'[^']*'", r'"[^"]*"', r"\{.*\}")


class Error(Exception):
    """Base of every error that a user's input can cause. It names the cause and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(_short(x) if isinstance(x, str) else x for x in args))


class InvalidArgumentError(Error, ValueError):
    """A name, option, parameter, action or policy is not valid."""


class UnsupportedGameError(Error):
    """The game is of a kind that the requested method cannot handle."""


class GameTooLargeError(UnsupportedGameError):
    """The game's tree is past the limit on what is compiled into arrays."""


class ImperfectRecallError(UnsupportedGameError):
    """A player's information states forget some of that player's own moves."""


class DivergedError(Error):
    """Training gave a loss that is not finite."""


class OutOfMemoryError(Error):
    """A device or the machine has run out of memory."""


class FileError(Error):
    """A file or folder cannot be read or written."""


class ProtocolError(Error):
    """A dealer cannot be reached, or has sent something that is not a state of the game."""


def cause_of(error: object) -> str:
    """Returns an OpenSpiel error's message on one line, without source locations or lists."""
    text = re.sub(
        r"\S+\.(cc|h):\d+ |Available (games|parameters) are:.*", "", str(error), flags=re.S
    )
    return _elided(" ".join(text.split()).rstrip("."), 300)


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


def _short(message: str) -> str:
    """Returns the message, with the middle cut out of any line that is too long."""
    lines = []
    for line in message.split("\n"):
        line = _elided(line, 100 * _MOST_CHARACTERS)
        for part in _PARTS:
            if len(line) > _MOST_CHARACTERS:
                line = re.sub(part, lambda found: _elided(found[0], 160), line)
        lines.append(_elided(line, _MOST_CHARACTERS))
    return "\n".join(lines)


def _elided(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2 - 3]} ... {text[2 - most // 2 :]}"

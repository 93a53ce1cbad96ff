"""A file of hand histories, which is written whole once the games are over."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence

import pyspiel

from ospiel_ext.games.forms import PlayedGame, forms_of
from ospiel_ext.storage.atomic import PathLike, replacing

# It is given a finished game, and the name of the player in each seat.
GameRecorder = Callable[[PlayedGame, Sequence[str]], object]


@contextlib.contextmanager
def recording(game: pyspiel.Game, path: PathLike | None) -> Iterator[GameRecorder | None]:
    """A context that yields what records a game, or None if there is no path."""
    if path is None:
        yield None
        return
    text_of = forms_of(game).history_writer()
    numbers = itertools.count(1)
    with replacing(path) as file:
        yield lambda played, names: file.write(text_of(next(numbers), played, names).encode())

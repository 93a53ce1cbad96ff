"""Pickles any game as itself. OpenSpiel pickles only a game's string."""

import contextlib
import importlib
from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.game_files.efg_game import EFGGame
from ospiel_ext.game_files.records import Record, header_of, is_for, recorded_game
from ospiel_ext.games.base import Game, Parameters
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.identity import simultaneous_original
from ospiel_ext.trees.loading import turn_based


class PickledGame:
    """Stands for a turn-based game in `__reduce__`. Its unpickled or deep copy is the game."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game

    def __deepcopy__(self, memo: object) -> pyspiel.Game:
        return self._game

    def __reduce__(self) -> tuple[Any, ...]:
        if (stands_for := forms_of(self._game).original) is not self._game:
            return _native, (PickledGame(stands_for),)
        if isinstance(self._game, Game | EFGGame):
            return turn_based, (self._game,)
        header = header_of(self._game)
        original = simultaneous_original(self._game)
        with contextlib.suppress(errors.FileError):
            recorded_game(header, None)
            return _loaded, (type(original).__module__, header)
        with contextlib.suppress(TypeError):  # A Python game need not be registered.
            if is_for(header, _made(type(original), original.get_parameters())):
                return _made, (type(original), original.get_parameters())
        raise errors.UnsupportedGameError(
            f"{self._game} cannot be pickled, as its parameters do not make it again. Register it "
            "with pyspiel.register_game or, for the text of a file, use ospiel_ext.load_game."
        )


def _native(original: pyspiel.Game) -> pyspiel.Game:
    return forms_of(original).native


def _loaded(module: str, header: Record) -> pyspiel.Game:
    importlib.import_module(module)  # That registers a Python game.
    return recorded_game(header, None)


def _made(kind: type[pyspiel.Game], parameters: Parameters) -> pyspiel.Game:
    return turn_based(kind(parameters))

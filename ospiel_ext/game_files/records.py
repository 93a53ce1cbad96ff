"""What a file records of its game, so that it opens anywhere on that game, and on no other."""

import atexit
import contextlib
import hashlib
import pathlib
import shutil
import tempfile
from collections.abc import Callable, Mapping
from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.game_files import efg_game, nfg, source
from ospiel_ext.game_files.loading import from_parameters, from_string, parameters_of
from ospiel_ext.game_files.source import Source
from ospiel_ext.games.base import Game, Parameters
from ospiel_ext.games.forms import forms_of, game_classes
from ospiel_ext.games.identity import (
    fingerprint,
    is_same_game,
    name_beside,
    names_a_file,
    simultaneous_original,
)
from ospiel_ext.inspection import by_game
from ospiel_ext.trees.loading import turn_based

KEY = "game_record"  # in a header, beside the game's string
_NATIVE = "native"  # whether the contents are for the game's native game

Record = dict[str, Any]


def header_of(game: pyspiel.Game) -> Record:
    """Returns a header's entries for a turn-based game."""
    original = forms_of(game).original
    header = {"game": str(game), KEY: _record(original)}
    return header if original is game else header | {_NATIVE: True}


def needs_record(game: pyspiel.Game) -> bool:
    """Returns whether the game's string is not enough to load it elsewhere."""
    game = forms_of(game).original
    if _record(game).get("files"):
        return True
    try:
        return not is_same_game(turn_based(from_string(str(game))), game)
    except errors.Error:
        return True


def recorded_game(header: Mapping[str, Any], given: pyspiel.Game | None) -> pyspiel.Game:
    """Returns the turn-based game that a file was saved for.

    If a game is `given`, it must match the file's record.

    A file without a record is known by the game's string.
    """
    game = _recorded_original(header, given and forms_of(given).original)
    if not header.get(_NATIVE):
        return game
    if (native := forms_of(game).native) is None:
        raise ValueError(f"{game} has no native game")
    return native


def _recorded_original(header: Mapping[str, Any], given: pyspiel.Game | None) -> pyspiel.Game:
    name = header["game"]
    record = header.get(KEY)
    if given is not None:
        if not is_for(header, game := turn_based(given)):
            raise errors.InvalidArgumentError(
                f"The file is for {name}, not {name_beside(game, name)}. Pass that game, or none."
            )
        return game
    # The recorded string is preferred if it loads the same game.
    if record is not None and "files" not in record:
        with contextlib.suppress(errors.Error):
            if is_for(header, game := turn_based(from_string(name))):
                return game
    try:
        game = turn_based(from_string(name) if record is None else _rebuilt(record))
    except (errors.InvalidArgumentError, errors.FileError) as error:
        raise errors.FileError(
            f"The file's game cannot be loaded. {error} For a game that has no loadable name, "
            "pass game=."
        ) from error
    if record is not None and fingerprint(game) != record["fingerprint"]:
        raise errors.FileError(
            f"The file is for {name}, whose rules here are not those that it was made for. Pass "
            "that game as game=, or use the version of the game that made the file."
        )
    return game


def is_for(header: Mapping[str, Any], game: pyspiel.Game) -> bool:
    """Returns whether a file is for this turn-based game."""
    game = forms_of(game).original
    if (record := header.get(KEY)) is not None:
        return fingerprint(game) == record["fingerprint"]
    try:
        return str(game) == header["game"] or is_same_game(recorded_game(header, None), game)
    except errors.FileError:
        return False


@by_game
def _record(game: pyspiel.Game) -> Record:
    original = simultaneous_original(game)
    files = {}
    parameters = parameters_of(original)
    record = {"parameters": parameters, "fingerprint": fingerprint(game)}
    if isinstance(original, nfg.NormalForm):
        return record | {"nfg": nfg.write(original)}
    if isinstance(original, efg_game.EFGGame):
        return record | {"files": {original.source.path: original.source.text}}
    if isinstance(original, Game) and original.file_parameters:
        return record | ({"files": original.files} if original.files else {})

    def keep(path: str) -> str:
        # A file that is too large or missing is recorded by its path alone.
        with contextlib.suppress(errors.FileError):
            files[path] = source.read_bytes(path).decode(errors="surrogateescape")
        return path

    _with_paths(parameters, keep)
    return record | ({"files": files} if files else {})


def _rebuilt(record: Record) -> pyspiel.Game:
    parameters = record["parameters"]
    files = record.get("files", {})
    if "nfg" in record:
        return nfg.read(Source(record["nfg"]), parameters["name"])
    if parameters["name"] == efg_game.NAME:
        return efg_game.EFGGame(given=Source(files[parameters["filename"]], parameters["filename"]))
    game_class: Any = game_classes().get(parameters["name"])
    if game_class is not None and game_class.file_parameters:
        values = {name: value for name, value in parameters.items() if name != "name"}
        return game_class(values, files)
    return from_parameters(
        _with_paths(
            parameters, lambda path: _file_with(files[path], path) if path in files else path
        )
    )


def _with_paths(parameters: Parameters, change: Callable[[str], str]) -> Record:
    """Returns the parameters with each file's path changed, also in the games within them."""
    values = dict(parameters)
    for name, value in parameters.items():
        if isinstance(value, dict):
            values[name] = _with_paths(value, change)
        elif names_a_file(name) and isinstance(value, str) and value:
            values[name] = change(value)
    return values


def _file_with(text: str, path: str) -> str:
    """Returns the path if its file still has this text, or else that of a temporary copy."""
    data = text.encode(errors="surrogateescape")
    with contextlib.suppress(errors.FileError):
        if source.read_bytes(path) == data:
            return path
    folder = tempfile.mkdtemp(prefix="ospiel_ext_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = pathlib.Path(folder, hashlib.sha256(data).hexdigest()[:16])
    copy.write_bytes(data)
    return str(copy)

"""Loads a game from its string, its parameters, or a file."""

import contextlib
import decimal
import importlib
import os
import re
import weakref
from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.game_files import acpc, efg_game, nfg, source
from ospiel_ext.game_files.source import Source
from ospiel_ext.games.base import Parameters

_SUFFIXES = (".efg", ".nfg", ".game")
_FAILURES = (pyspiel.SpielError, ValueError, IndexError, RuntimeError)
_MOST_RECURSION = 1000  # the depth of a tree that OpenSpiel's parser is trusted with
_MOST_NESTING = 20  # games within games

# By a game's id, the parameters of one that takes another name, as restricted_nash_response does.
_renamed: dict[int, Parameters] = {}


def load_game(game: str | os.PathLike[str]) -> pyspiel.Game:
    """Loads a game by its string, or from a file.

    Args:
        game: a string for `pyspiel.load_game`; the path of a Gambit .efg or .nfg file, or of an
            ACPC game definition; or the text of such a file. In a string, `acpc_limit_holdem` and
            `acpc_no_limit_holdem` stand for those two `universal_poker` games.

    Returns:
        A pyspiel game.

    Examples:
        >>> from ospiel_ext import load_game
        >>> load_game('NFG 1 R "" { "A" "B" } { 2 1 } 3 -3 -2 2').max_utility()
        3.0
    """
    if isinstance(game, os.PathLike):
        return _from_source(source.read(os.fsdecode(game)))
    if not isinstance(game, str):
        raise errors.InvalidArgumentError(f"Expected a game's string or path, not {game!r:.100}.")
    if game not in pyspiel.registered_names() and os.path.isfile(os.path.expanduser(game)):
        return _from_source(source.read(game))
    if re.match(r"\ufeff?\s*[EN]FG\s+\d", game) or acpc.is_definition(game):
        return _from_source(source.of_text(game))
    if game.lower().endswith(_SUFFIXES) or re.match(r"[^(]*[/\\]", game):
        return _from_source(source.read(game))
    parameters = parsed(game)
    if parameters["name"] in ("efg_game", "nfg_game"):
        path = _checked(parameters).get("filename", "")
        return _efg_game(path) if parameters["name"] == "efg_game" else nfg.read(source.read(path))
    if parameters["name"] == "universal_poker":
        _check_lists(parameters)
    return from_string(game)


def from_string(text: str) -> pyspiel.Game:
    """As `pyspiel.load_game`, with errors that name the cause."""
    return from_parameters(parsed(text))


def from_parameters(parameters: Parameters) -> pyspiel.Game:
    """As `from_string`, for parameters among which is the game's `name`."""
    values = _checked(parameters)
    name = values.pop("name")
    try:
        game = pyspiel.load_game(name, values)
    except errors.Error:
        raise
    except _FAILURES as error:
        raise _refusal(name, error) from error
    if game.get_type().short_name != name:
        _renamed[id(game)] = {"name": name, **values}
        weakref.finalize(game, _renamed.pop, id(game), None)
    return game


def parameters_of(game: pyspiel.Game) -> Parameters:
    """Returns the parameters from which `from_parameters` rebuilds the game, where known."""
    of_game = {"name": game.get_type().short_name, **game.get_parameters()}
    return _renamed.get(id(game), of_game)


def parsed(text: str) -> dict[str, Any]:
    """Returns the parameters in a game's string, among which is its `name`."""
    if text.count("(") != text.count(")") or ("(" in text and not text.endswith(")")):
        raise _refusal(text, "its parentheses do not match")
    if text.count("(") > _MOST_NESTING:
        raise _refusal(text, f"it has over {_MOST_NESTING} games within it")
    name, _, inner = text.removesuffix(")").partition("(")
    if name in acpc.NAMED_GAMES:
        return acpc.NAMED_GAMES[name] | parsed(f"universal_poker({inner})")
    defaults = _defaults(name) or {}
    texts: dict[str, Any] = {}
    if "(" not in inner:  # pyspiel would end a text at a comma, and take 22+ for a number.
        pairs = [pair.partition("=") for pair in re.split(r",(?=\s*\w+=)", inner)]
        texts = {key: value for key, _, value in pairs if isinstance(defaults.get(key), str)}
        for key, _, value in pairs:
            if isinstance(defaults.get(key), float) and re.fullmatch(r"\d+(\.\d*)?%", value):
                texts[key] = float(decimal.Decimal(value[:-1]) / 100)
        rest = ",".join("".join(pair) for pair in pairs if pair[0] not in texts)
    try:
        return (
            {"name": ""}
            | pyspiel.game_parameters_from_string(f"{name}({rest})" if texts else text)
            | texts
        )
    except (*_FAILURES, TypeError) as error:
        raise _refusal(text, error) from error


def _check_lists(given: Parameters) -> None:
    """Refuses lists of `universal_poker` from which OpenSpiel would silently take only a part."""
    values = {"numPlayers": 2} | dict(given)
    for name, value in given.items():
        if isinstance(value, str) and re.search(r"[0-9],", value):
            raise errors.InvalidArgumentError(
                f"Cannot load universal_poker: {name} has a comma, at which OpenSpiel stops "
                "reading. Put spaces between its numbers, and no mark for thousands."
            )
    if type(values["numPlayers"]) is int:
        listed = [name for name in acpc.PLAYERS_LISTS if isinstance(given.get(name), str)]
        for _, cause in acpc.surplus_numbers(values, listed):
            raise errors.InvalidArgumentError(f"Cannot load universal_poker: {cause}")


def _from_source(given: Source) -> pyspiel.Game:
    if re.match(r"\s*NFG\s", given.text):
        return nfg.read(given)
    if re.match(r"\s*EFG\s", given.text):
        return efg_game.EFGGame(given=given)
    if acpc.is_definition(given.text):
        return from_parameters({"name": "universal_poker", **acpc.read(given)})
    start = len(given.text) - len(given.text.lstrip())
    raise given.error(
        1 + given.text.count("\n", 0, start),
        f"expected EFG 2 R, NFG 1 R or GAMEDEF, and found {given.text[start : start + 20]!r}. Give "
        "a Gambit file or an ACPC game definition.",
    )


def _efg_game(path: str) -> pyspiel.Game:
    """Loads a Gambit file.

    Where OpenSpiel reads the file correctly, the result is OpenSpiel's game, which keeps
    OpenSpiel's keys and action numbers.
    """
    try:
        ours = efg_game.EFGGame(given=source.read(path))
    except errors.FileError as refusal:
        source.read_bytes(path)
        try:  # OpenSpiel's parser accepts some files that break the format's rules.
            return pyspiel.load_game("efg_game", {"filename": path})
        except _FAILURES:
            raise refusal from None
    if ours.max_history_length() < _MOST_RECURSION:
        with contextlib.suppress(*_FAILURES):
            theirs = pyspiel.load_game("efg_game", {"filename": path})
            if efg_game.plays_alike(ours, theirs):
                return theirs
    return ours


def _checked(parameters: Parameters) -> dict[str, Any]:
    """The parameters with known names. A number is text where the game wants text."""
    name = parameters["name"]
    values = dict(parameters)
    if name.startswith(("python_", "chat_game")) and name not in pyspiel.registered_names():
        importlib.import_module("open_spiel.python.games")  # OpenSpiel's own Python games.
    if (defaults := _defaults(name)) is None:
        raise errors.InvalidArgumentError(
            f"{errors.unknown_name('game', name[:100], pyspiel.registered_names())} A Python game "
            "of your own exists once its module is imported; the command does that with "
            "--import_module."
        )
    for key, value in parameters.items():
        if key != "name" and key not in defaults:
            raise errors.unknown_name(f"parameter of {name}", key[:100], defaults)
        if isinstance(value, dict) and not isinstance(defaults[key], str):
            values[key] = _checked(value)
        elif type(value) in (int, float) and type(defaults[key]) in (str, float):
            values[key] = type(defaults[key])(value)
    if name == "universal_poker":
        filled = defaults | values
        if all(type(filled[key]) is type(usual) for key, usual in defaults.items()):
            for _, cause in acpc.problems(filled):
                raise errors.InvalidArgumentError(f"Cannot load universal_poker: {cause}")
    return values


def _defaults(name: str) -> dict[str, Any] | None:
    kinds = (kind for kind in pyspiel.registered_games() if kind.short_name == name)
    return next((kind.parameter_specification for kind in kinds), None)


def _refusal(game: str, cause: object) -> errors.InvalidArgumentError:
    defaults = _defaults(game.partition("(")[0])
    return errors.InvalidArgumentError(
        f"Cannot load the game {game!r:.200}: {errors.cause_of(cause)}. "
        "Write it as name(parameter=value,...)"
        + (f"; the defaults are {defaults!s:.400}." if defaults else ".")
    )

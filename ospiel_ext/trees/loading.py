"""Loads games by name, and checks that a game is of a kind that we can solve."""

import bisect
import importlib
import itertools
import math
import re

import pyspiel

from ospiel_ext import errors

TURN_BASED_WRAPPER = "turn_based_simultaneous_game"


def load_game(text: str) -> pyspiel.Game:
    """As `pyspiel.load_game`, with errors that suggest the nearest name."""
    name = text.partition("(")[0]
    if set(re.findall(r"python_\w+", text)) - set(pyspiel.registered_names()):
        importlib.import_module("open_spiel.python.games")  # OpenSpiel's own Python games.
    kinds = {kind.short_name: kind for kind in pyspiel.registered_games()}
    if name not in kinds:
        raise errors.InvalidArgumentError(
            f"{errors.unknown_name('game', name, kinds)} A Python game of your own exists once its "
            "module is imported; the command does that with --import_module."
        )
    try:
        if text.count("(") != text.count(")") or ("(" in text and not text.endswith(")")):
            raise ValueError("its parentheses do not match")
        for parameter in pyspiel.game_parameters_from_string(text).keys() - {"name"}:
            if parameter not in kinds[name].parameter_specification:
                known = kinds[name].parameter_specification
                raise errors.unknown_name(f"parameter of {name}", parameter, known)
        return pyspiel.load_game(text)
    except errors.Error:
        raise
    except (pyspiel.SpielError, ValueError, IndexError, RuntimeError) as error:
        raise errors.InvalidArgumentError(
            f"Cannot load the game {text!r}: {str(error).strip().rstrip('.')}. Write it as "
            f"name(parameter=value,...); the defaults are {kinds[name].parameter_specification}."
        ) from error


def turn_based(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the game itself, or its turn-based form if players move at the same time."""
    if not isinstance(game, pyspiel.Game):
        raise errors.InvalidArgumentError(
            f"Expected a game, not {game!r}. Make one with pyspiel.load_game."
        )
    kind = game.get_type()
    if kind.dynamics == pyspiel.GameType.Dynamics.MEAN_FIELD:
        raise errors.UnsupportedGameError(
            f"{game} is a mean-field game, which has no game tree to solve. Use the algorithms in "
            "open_spiel.python.mfg."
        )
    if kind.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        raise errors.UnsupportedGameError(
            f"{game} draws its chance events itself, so they cannot be enumerated. Use a game with "
            "explicit chance outcomes, or a reinforcement learner such as OpenSpiel's DQN."
        )
    if kind.dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        return pyspiel.convert_to_turn_based(game)
    return game


def chance_outcomes(state: pyspiel.State) -> list[tuple[int, float]]:
    """Returns a chance node's outcomes, checked to be a distribution."""
    outcomes = state.chance_outcomes()
    chances = [chance for _, chance in outcomes]
    if not math.isclose(sum(chances), 1, abs_tol=1e-6) or min(chances) < 0:
        raise errors.UnsupportedGameError(
            f"The chance outcomes after the history {state.history()} are not a probability "
            f"distribution (they sum to {sum(chances)}); correct the game's chance_outcomes()."
        )
    return outcomes


def chance_action(state: pyspiel.State, point: float) -> int:
    """Returns the chance outcome at a point of [0, 1), when they are laid end to end."""
    outcomes = chance_outcomes(state)
    totals = list(itertools.accumulate(chance for _, chance in outcomes))
    return outcomes[bisect.bisect_right(totals, point * totals[-1])][0]


def named_game(name: str, given: pyspiel.Game | None) -> pyspiel.Game:
    """Returns the game that a file is for, checking `given` against it if there is one."""
    if given is None:
        try:
            return turn_based(load_game(name))
        except errors.InvalidArgumentError as error:
            raise errors.FileError(
                f"The file's game cannot be loaded. {error} For a game that has no loadable name, "
                "pass game=."
            ) from error
    if str(game := turn_based(given)) != name:
        raise errors.InvalidArgumentError(
            f"The file is for {name}, not {game}. Pass that game, or none."
        )
    return game

"""Finds a recognised game's factored form."""

import functools

import pyspiel

from ospiel_ext import errors
from ospiel_ext.jax_games.factored.abrupt import AbruptDark
from ospiel_ext.jax_games.factored.classical import ClassicalDark
from ospiel_ext.jax_games.factored.dice import FactoredDice
from ospiel_ext.jax_games.factored.sequences import FactoredGame
from ospiel_ext.jax_games.recognition import has_factored_form, recognise
from ospiel_ext.jax_games.rules.dark import DarkHex, PhantomTicTacToe
from ospiel_ext.jax_games.rules.liars_dice import LiarsDice


def factored_game(game: pyspiel.Game) -> FactoredGame:
    """Returns a game's factored form. Its arrays are built when they are first needed."""
    recognised = recognise(game)
    if recognised is None or not has_factored_form(recognised):
        raise errors.UnsupportedGameError(f"{game} has no factored form.")
    return _factored(recognised.name, **recognised.parameters)


@functools.lru_cache(maxsize=2)  # Each takes hundreds of megabytes.
def _factored(name: str, **parameters: object) -> FactoredGame:
    kinds = {"phantom_ttt": PhantomTicTacToe, "dark_hex": DarkHex, "liars_dice": LiarsDice}
    rules = kinds[name](**parameters)
    if isinstance(rules, LiarsDice):
        return FactoredDice(rules)
    return AbruptDark(rules) if rules.abrupt else ClassicalDark(rules)

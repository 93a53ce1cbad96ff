"""Which method is the default in a poker game. docs/results.md has the measurements."""

import math

import pyspiel

from ospiel_ext.core import limits
from ospiel_ext.games.forms import forms_of
from ospiel_ext.poker.compiled import native_if_large
from ospiel_ext.poker.games.capabilities import has_range_form
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.solving.budget import Budget
from ospiel_ext.trees.compiled import compile_game, compile_if_small

_LONG_RUN = 10_000  # pdcfr_plus overtakes dcfr_plus at about this many iterations,
_TIGHT_TARGET = 1e-5  # and at about this exploitability, in big blinds.
_TINY_GAME = 5000  # In a game of fewer histories it leads almost at once.
_NODE_SECONDS = 5e-9  # about what an iteration takes for each history
_LONGEST_ROUND = 12  # Each action in a round adds to the time for compiling a network on ranges.


def best_exact_method(game: pyspiel.Game, budget: Budget, max_nodes: int | None) -> tuple[str, str]:
    """Returns the name of the best full-width solver for a game and a budget, and why."""
    game = native_if_large(game, max_nodes)
    if has_range_form(game):
        return "dcfr_plus", "it is the fastest that we have measured on ranges"
    compiled = compile_game(game, max_nodes)
    if compiled.enumerated_tree is not None and compiled.num_nodes < _TINY_GAME:
        return "pdcfr_plus", "it is the fastest that we have measured in the smallest poker games"
    iterations = math.inf if budget.iterations is None else budget.iterations
    if budget.seconds is not None:  # An estimate replaces the clock, so that the choice repeats.
        iterations = min(iterations, budget.seconds / (_NODE_SECONDS * compiled.num_nodes))
    target = budget.target_exploitability or 0
    if iterations >= _LONG_RUN and target < _TIGHT_TARGET * (forms_of(game).big_blind or 1):
        return "pdcfr_plus", "it is the fastest that we have measured to a high precision"
    return "dcfr_plus", "it is the fastest that we have measured in poker at this budget"


def prefers_ranges(game: Holdem) -> bool:
    """Returns whether networks train on ranges by default, in hold'em that ends by the flop.

    The answer depends on the game alone, so that no other option can change the method.
    """
    has_short_rounds = game.rules.max_round_length <= _LONGEST_ROUND
    return has_short_rounds and compile_if_small(game, limits.OPTIONAL_MAX_NODES) is None

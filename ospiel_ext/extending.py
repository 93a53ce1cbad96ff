"""The parts that a new game, update rule or sampling scheme is made of."""

from ospiel_ext.algorithms.cfr.rules import Discount, Rule
from ospiel_ext.algorithms.cfr.solver import TabularConfig, TabularSolver
from ospiel_ext.algorithms.shared_options import gamma_option
from ospiel_ext.core.records import record
from ospiel_ext.games.base import Game
from ospiel_ext.games.betting import Limit
from ospiel_ext.games.poker import PokerGame, card_names
from ospiel_ext.options import option, options

__all__ = [
    "Discount",
    "Game",
    "Limit",
    "PokerGame",
    "Rule",
    "TabularConfig",
    "TabularSolver",
    "card_names",
    "gamma_option",
    "option",
    "options",
    "record",
]

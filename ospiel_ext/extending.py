"""The parts that a new algorithm, update rule, sampler or game is made of.

It also has `PokerGame`, `Limit` and `card_names`, which `ospiel_ext.poker` describes, and
`JaxGame`, which `ospiel_ext.jax_games` describes.
"""

from typing import Any

from ospiel_ext.algorithms.cfr.rules import Discount, Rule
from ospiel_ext.algorithms.cfr.sampling import Scheme
from ospiel_ext.algorithms.cfr.solver import TabularConfig, TabularSolver
from ospiel_ext.algorithms.shared_options import gamma_option
from ospiel_ext.algorithms.table_game import SampledEpisodes, TableGame
from ospiel_ext.core.records import record, static
from ospiel_ext.games import forms
from ospiel_ext.games.base import Game
from ospiel_ext.options import option, options
from ospiel_ext.solving.algorithm import Algorithm, SolverConfig

__all__ = [
    "Algorithm",
    "Discount",
    "Game",
    "Rule",
    "SampledEpisodes",
    "Scheme",
    "SolverConfig",
    "TableGame",
    "TabularConfig",
    "TabularSolver",
    "gamma_option",
    "option",
    "options",
    "record",
    "static",
]

# Each family of games adds the parts that further games of that family are made of.
_BUILDING_BLOCKS = {
    name: part for family in forms.FAMILIES for name, part in family.building_blocks.items()
}
__all__ += list(_BUILDING_BLOCKS)


def __getattr__(name: str) -> Any:
    if name not in _BUILDING_BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _BUILDING_BLOCKS[name]

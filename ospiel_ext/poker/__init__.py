"""Everything that knows about cards and bets.

The rest of the package reaches it only through `games.forms.forms_of`, after `register` has run.
The public names here are for writing a poker game of your own, and for studying a hold'em spot.
"""

from ospiel_ext import registry
from ospiel_ext.games.forms import Family, register_family
from ospiel_ext.poker.forms import poker_forms
from ospiel_ext.poker.games import GAMES
from ospiel_ext.poker.games.betting import Limit
from ospiel_ext.poker.games.poker import PokerGame, card_names
from ospiel_ext.poker.games.subgame.points import locks_at, spot_after
from ospiel_ext.poker.games.version_1 import restated

__all__ = ["Limit", "PokerGame", "card_names", "locks_at", "spot_after"]


def register() -> None:
    """Registers the poker games, their forms, their networks and the readers of their policies."""
    building_blocks = {"Limit": Limit, "PokerGame": PokerGame, "card_names": card_names}
    register_family(Family(GAMES, poker_forms, building_blocks, restated))
    registry.NETWORKS.add_built_in("cards", "poker.networks.cards:card_backbone")
    registry.NETWORKS.add_built_in("bets_lstm", "poker.networks.bets_lstm:bets_lstm")
    registry.POLICY_READERS.add_built_in("ranges", "poker.policies.range_file:read_ranges")
    registry.POLICY_READERS.add_built_in("towers", "poker.policies.towers:read_towers")

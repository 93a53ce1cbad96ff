"""The games. Importing this package registers them with `pyspiel.load_game`."""

import pyspiel

from ospiel_ext.games.holdem import FlopHoldem, FlopLimitHoldem, PreflopHoldem
from ospiel_ext.games.no_limit_leduc import NoLimitLeduc
from ospiel_ext.games.one_card_poker import OneCardPoker
from ospiel_ext.games.royal_poker import RoyalPoker
from ospiel_ext.games.subgame.game import HoldemSubgame
from ospiel_ext.games.uncertain_leduc import UncertainLeduc

GAMES = (
    NoLimitLeduc,
    UncertainLeduc,
    PreflopHoldem,
    FlopHoldem,
    FlopLimitHoldem,
    OneCardPoker,
    RoyalPoker,
    HoldemSubgame,
)

for _game in GAMES:
    pyspiel.register_game(_game.game_type(), _game)

__all__: list[str] = []

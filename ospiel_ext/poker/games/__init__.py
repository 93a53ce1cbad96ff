"""The poker games: their rules, cards, hand ranking and notation. Nothing here imports JAX."""

from ospiel_ext.poker.games.holdem import FlopHoldem, FlopLimitHoldem, PreflopHoldem
from ospiel_ext.poker.games.no_limit_leduc import NoLimitLeduc
from ospiel_ext.poker.games.one_card_poker import OneCardPoker
from ospiel_ext.poker.games.royal_poker import RoyalPoker
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.games.uncertain_leduc import UncertainLeduc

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

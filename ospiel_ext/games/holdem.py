"""Heads-up no-limit hold'em that ends before or on the flop.

The games are those of section 4.1 of "Deep Counterfactual Regret Minimization in Continuous Action
Space", numbered as OpenSpiel's `universal_poker` numbers cards and actions.
"""

import fractions
import re
from collections.abc import Sequence
from typing import ClassVar

from ospiel_ext import errors
from ospiel_ext.games import hand_ranking
from ospiel_ext.games.base import Parameters
from ospiel_ext.games.betting import ALL_IN, NoLimit
from ospiel_ext.games.poker import PokerGame, card_names

RANKS = "23456789TJQKA"

_MAX_CHIPS = 100_000
_ABSTRACTIONS = {"large": "0.5;1;allin", "small": "1"}


class Holdem(PokerGame):
    """What the two games share. Player 0 is the small blind."""

    defaults: ClassVar[Parameters] = {
        "stack": 100,
        "small_blind": 1,
        "big_blind": 2,
        "abstraction": "none",
        "max_actions": 6,
    }
    first_players: ClassVar[tuple[int, ...]]
    num_board_cards: ClassVar[tuple[int, ...]]
    rules: NoLimit
    has_ranges = True
    seat_names = ("the small blind", "the big blind")

    def __init__(self, params: Parameters | None = None) -> None:
        params = self.complete(params, big_blind=(1, _MAX_CHIPS), max_actions=(0, _MAX_CHIPS))
        big_blind = params["big_blind"]
        params = self.complete(params, small_blind=(1, big_blind), stack=(big_blind, _MAX_CHIPS))
        pot_shares = self._pot_shares(params["abstraction"])
        if re.fullmatch(r"[\d.]+", params["abstraction"]):
            params["abstraction"] += ";"  # A game string would turn a lone size into a number.
        rules = NoLimit(
            blinds=(params["small_blind"], big_blind),
            first_players=self.first_players,
            stack=params["stack"],
            max_actions=params["max_actions"],
            pot_shares=pot_shares,
        )
        super().__init__(
            params,
            rules=rules,
            deck=card_names(RANKS, "cdhs"),
            num_hole_cards=2,
            num_board_cards=self.num_board_cards,
        )

    def strength(self, hole: Sequence[int], board: Sequence[int]) -> int:
        return int(hand_ranking.strength([*hole, *board]))

    def unabstracted(self) -> Parameters:
        """Returns the parameters of the same game with every bet size."""
        return self.get_parameters() | {"abstraction": "none"}

    def _pot_shares(self, abstraction: str) -> tuple[fractions.Fraction, ...] | None:
        if abstraction == "none":
            return None
        shares = set()
        for size in _ABSTRACTIONS.get(abstraction, abstraction).removesuffix(";").split(";"):
            if size != "allin" and not (re.fullmatch(r"\d+\.?\d*|\.\d+", size) and float(size) > 0):
                raise errors.InvalidArgumentError(
                    f"{self.short_name}: abstraction must be none, large, small, or positive "
                    "shares of the pot separated by semicolons, as in 0.33;0.75;allin, not "
                    f"{abstraction!r}."
                )
            shares.add(ALL_IN if size == "allin" else fractions.Fraction(size))
        return tuple(sorted(shares))


class PreflopHoldem(Holdem):
    """No-limit hold'em with one betting round, and then five board cards."""

    short_name = "python_preflop_nlhe"
    long_name = "Python Preflop No-Limit Hold'em"
    first_players = (0,)
    num_board_cards = (5,)
    plays_by_class = True


class FlopHoldem(Holdem):
    """No-limit hold'em with a round before and after the flop, and a showdown on five cards."""

    short_name = "python_flop_nlhe"
    long_name = "Python Flop No-Limit Hold'em"
    first_players = (0, 1)
    num_board_cards = (3, 0)

"""Heads-up hold'em that ends before or on the flop.

The no-limit games are those of section 4.1 of "Deep Counterfactual Regret Minimization in
Continuous Action Space". Cards and actions have the numbers of OpenSpiel's `universal_poker`.
"""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

from ospiel_ext.games.base import Parameters
from ospiel_ext.poker.games import hand_ranking, menus
from ospiel_ext.poker.games.betting import Limit, NoLimit, Rules
from ospiel_ext.poker.games.poker import PokerGame, card_names

RANKS = "23456789TJQKA"
SUITS = "cdhs"
FULL_DECK = tuple(range(len(RANKS) * len(SUITS)))

MAX_CHIPS = 100_000
_MAX_RAISES = 100


class Holdem(PokerGame):
    """What the games share: two cards each, and their ranking. Player 0 is the small blind."""

    num_board_cards: tuple[int, ...]
    cards: tuple[int, ...] = FULL_DECK  # each card's number in the full deck
    has_spots = has_ranges = names_chips_by_street = True
    seat_names = ("the small blind", "the big blind")

    def __init__(self, params: Parameters, rules: Rules) -> None:
        names = card_names(RANKS, SUITS)
        super().__init__(
            params,
            rules=rules,
            deck=tuple(names[card] for card in self.cards),
            num_hole_cards=2,
            num_board_cards=self.num_board_cards,
        )

    def strength(self, hole: Sequence[int], board: Sequence[int]) -> int:
        return int(hand_ranking.strength([self.cards[card] for card in (*hole, *board)]))

    def changed(self, parameters: Parameters) -> Self:
        """Returns the game with other values for some parameters."""
        make: Any = type(self)
        return make({**self.get_parameters(), **parameters})

    def unabstracted(self) -> Parameters:
        """Returns the parameters of the same game with every bet size."""
        return self.get_parameters()

    def smaller(self) -> Iterator[Iterator[Parameters]]:
        """Yields ways to have less betting: each a run of changes, from the least to the most."""
        raise NotImplementedError


class NoLimitHoldem(Holdem):
    """Hold'em with bets of any size, or with a menu of them."""

    defaults: ClassVar[Parameters] = {
        "stack": 100,
        "small_blind": 1,
        "big_blind": 2,
        "abstraction": "none",
        "max_actions": 6,
    }
    first_players: ClassVar[tuple[int, ...]]
    rules: NoLimit

    def __init__(self, params: Parameters | None = None) -> None:
        params = self.complete(params, big_blind=(1, MAX_CHIPS), max_actions=(0, MAX_CHIPS))
        big_blind = params["big_blind"]
        params = self.complete(params, small_blind=(1, big_blind), stack=(big_blind, MAX_CHIPS))
        pot_shares, menu = menus.read_menu(params["abstraction"], self.short_name)
        params["abstraction"] = menus.as_parameter(menu)
        rules = NoLimit(
            blinds=(params["small_blind"], big_blind),
            first_players=self.first_players,
            stack=params["stack"],
            max_actions=params["max_actions"],
            pot_shares=pot_shares,
        )
        super().__init__(params, rules)

    def unabstracted(self) -> Parameters:
        return self.get_parameters() | {"abstraction": "none"}

    def with_more_sizes(self) -> Self:
        """Returns the abstraction with the sizes of `large` added."""
        name = self.get_parameters()["abstraction"]
        listed = menus.NAMED.get(name, name).removesuffix(";")
        return self.changed({"abstraction": f"{listed};{menus.NAMED['large']}"})

    def smaller(self) -> Iterator[Iterator[Parameters]]:
        blind = max(self.rules.blinds)
        yield ({"abstraction": menu} for menu in ("large", "1;allin", "small"))
        stacks = (blind * blinds for blinds in (50, 25, 20, 15, 10, 7, 6, 5, 4, 3, 2))
        yield ({"stack": stack} for stack in stacks if stack < self.rules.stack)


class PreflopHoldem(NoLimitHoldem):
    """No-limit hold'em with one betting round, and then five board cards."""

    short_name = "python_preflop_nlhe"
    long_name = "Python Preflop No-Limit Hold'em"
    first_players = (0,)
    num_board_cards = (5,)
    plays_by_class = True


class FlopHoldem(NoLimitHoldem):
    """No-limit hold'em with a round before and after the flop, and a showdown on five cards."""

    short_name = "python_flop_nlhe"
    long_name = "Python Flop No-Limit Hold'em"
    first_players = (0, 1)
    num_board_cards = (3, 0)


class FlopLimitHoldem(Holdem):
    """Limit hold'em with a round before and after the flop, and a showdown on five cards.

    It is the FHP of "Deep Counterfactual Regret Minimization" (Brown, Lerer, Gross and Sandholm).
    Every raise is one big blind.
    """

    short_name = "python_flop_limit_holdem"
    long_name = "Python Flop Limit Hold'em"
    defaults: ClassVar[Parameters] = {
        "small_blind": 1,
        "big_blind": 2,
        "preflop_raises": 3,
        "flop_raises": 4,
    }
    num_board_cards = (3, 0)

    def __init__(self, params: Parameters | None = None) -> None:
        cap = (1, _MAX_RAISES)
        params = self.complete(
            params, big_blind=(1, MAX_CHIPS), preflop_raises=cap, flop_raises=cap
        )
        big_blind = params["big_blind"]
        caps = (params["preflop_raises"], params["flop_raises"])
        params = self.complete(params, small_blind=(1, big_blind))
        rules = Limit(
            blinds=(params["small_blind"], big_blind),
            first_players=(0, 1),
            stack=big_blind * (1 + sum(caps)),
            bet_sizes=(big_blind, big_blind),
            max_raises=caps,
        )
        super().__init__(params, rules)

    def smaller(self) -> Iterator[Iterator[Parameters]]:
        now = self.get_parameters()
        names = ("preflop_raises", "flop_raises")
        yield ({name: min(now[name], cap) for name in names} for cap in range(12, 0, -1))

"""One-Card Poker, from "Double Neural Counterfactual Regret Minimization" (Li et al.)."""

from collections.abc import Sequence
from typing import ClassVar

from ospiel_ext.games.base import Parameters
from ospiel_ext.poker.games.betting import PassOrBet
from ospiel_ext.poker.games.poker import PokerGame


class OneCardPoker(PokerGame):
    """Kuhn poker with any number of cards: ante 1, one card each, and one bet of 1."""

    short_name = "python_one_card_poker"
    long_name = "Python One-Card Poker"
    defaults: ClassVar[Parameters] = {"num_cards": 5}

    def __init__(self, params: Parameters | None = None) -> None:
        params = self.complete(params, num_cards=(2, 10_000))
        super().__init__(
            params,
            rules=PassOrBet(
                blinds=(1, 1), first_players=(0,), stack=2, bet_sizes=(1,), max_raises=1
            ),
            deck=[str(card) for card in range(params["num_cards"])],
            num_hole_cards=1,
            num_board_cards=(0,),
        )

    def strength(self, hole: Sequence[int], board: Sequence[int]) -> int:
        return hole[0]

"""No-limit Leduc, the game of "Double Neural Counterfactual Regret Minimization" (Li et al.).

The paper gives no rules. These are the Annual Computer Poker Competition's, which makes the game
equal, action for action, to a configuration of OpenSpiel's `universal_poker`.
"""

from collections.abc import Sequence
from typing import ClassVar

from ospiel_ext.games.base import Parameters
from ospiel_ext.poker.games.betting import NoLimit
from ospiel_ext.poker.games.poker import PokerGame, card_names


class NoLimitLeduc(PokerGame):
    """Six cards, one each and one on the board, and two rounds of bets in whole chips."""

    short_name = "python_no_limit_leduc"
    long_name = "Python No-Limit Leduc"
    defaults: ClassVar[Parameters] = {"stack": 5}

    def __init__(self, params: Parameters | None = None) -> None:
        params = self.complete(params, stack=(2, 100_000))
        super().__init__(
            params,
            rules=NoLimit(blinds=(1, 1), first_players=(0, 0), stack=params["stack"]),
            deck=card_names("JQK", "hs"),
            num_hole_cards=1,
            num_board_cards=(1, 0),
        )

    def strength(self, hole: Sequence[int], board: Sequence[int]) -> tuple[bool, int]:
        rank = hole[0] // 2
        return rank == board[0] // 2, rank

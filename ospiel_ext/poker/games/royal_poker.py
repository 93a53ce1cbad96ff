"""Royal poker, a game of the RLCCFR paper, which gives only its deck and its rounds."""

from collections.abc import Sequence
from typing import ClassVar

from ospiel_ext.games.base import Parameters
from ospiel_ext.poker.games.betting import Limit
from ospiel_ext.poker.games.poker import PokerGame, card_names

_BET_SIZES = (2, 4, 4)
_MAX_RAISES = 2


class RoyalPoker(PokerGame):
    """Eight cards, one each and two on the board, and three rounds of limit betting."""

    short_name = "python_royal_poker"
    long_name = "Python Royal Poker"
    defaults: ClassVar[Parameters] = {}

    def __init__(self, params: Parameters | None = None) -> None:
        super().__init__(
            self.complete(params),
            rules=Limit(
                blinds=(1, 1),
                first_players=(0, 0, 0),
                stack=1 + _MAX_RAISES * sum(_BET_SIZES),
                bet_sizes=_BET_SIZES,
                max_raises=_MAX_RAISES,
            ),
            deck=card_names("JQKA", "hs"),
            num_hole_cards=1,
            num_board_cards=(1, 1, 0),
        )

    def strength(self, hole: Sequence[int], board: Sequence[int]) -> tuple[int, int]:
        """Flush, then QKA, then JQK, then a pair with the private card, whose rank breaks ties."""
        ranks, suits = zip(*(divmod(card, 2) for card in (*hole, *board)), strict=True)
        if len(set(suits)) == 1:
            return 4, ranks[0]
        if len(set(ranks)) == 3 and max(ranks) - min(ranks) == 2:
            return 2 + min(ranks), ranks[0]
        return int(ranks[0] in ranks[1:]), ranks[0]

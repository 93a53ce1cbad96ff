"""No-limit betting from the middle of a hand."""

import dataclasses
import fractions
from collections.abc import Sequence

from ospiel_ext.aliases import Namespace, Numeric
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games.betting import CALL, FOLD, SCALARS, Betting


@dataclasses.dataclass(frozen=True, kw_only=True)
class SubgameRules(bets.NoLimit):
    """Each player's blind is half of the pot, rounded up. The least bet is one chip."""

    odd_chip: int  # 1 if the pot is one chip less than the blinds
    menus: tuple[tuple[fractions.Fraction, ...] | None, ...]  # each round's `pot_shares`

    @property
    def least_bet(self) -> int:
        return 1

    @property
    def max_round_length(self) -> int:
        most = self.stack - self.blinds[0] + 2
        return min(most, max(self.max_actions, 2) + 1) if self.max_actions else most

    @property
    def has_menu(self) -> bool:
        return any(menu is not None for menu in self.menus)

    def legal_actions(self, betting: Betting) -> Sequence[int]:
        passive = [FOLD, CALL] if bets.can_fold(betting) else [CALL]
        if not self.can_raise(betting):
            return passive
        high = bets.highest(betting)
        least = self.least_raise(betting)
        menu = self.menus[betting.round]
        if menu is None:
            return [*passive, *range(least, self.stack + 1)]
        wanted = (high + (2 * high - self.odd_chip) * share // 1 for share in menu)
        return [*passive, *dict.fromkeys(min(max(total, least), self.stack) for total in wanted)]

    def winnings(self, betting: Betting, showdown: Numeric, xp: Namespace = SCALARS) -> Numeric:
        won = bets.winnings(betting, showdown, xp)
        return won - self.odd_chip / 2 * (1 * (won > 0) - 1 * (won < 0))

"""No-limit betting from the middle of a hand."""

import dataclasses
import fractions
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from ospiel_ext.aliases import Namespace, Numeric
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games.betting import CALL, FOLD, SCALARS, Betting
from ospiel_ext.poker.games.subgame.sizes import BetSizes, Sizes

_NOBODY = -1


class SizedBetting(NamedTuple):
    """The fields of `Betting`, and two more that `BetSizes` depend on."""

    round: int
    player: int
    spent0: int
    spent1: int
    last_raise: int
    num_actions: int
    num_raises: int
    folded: int
    street_start: int  # each player's chips in the pot when this street began
    aggressor: int  # who made the last bet or raise of the street before


@dataclasses.dataclass(frozen=True, kw_only=True)
class SubgameRules(bets.NoLimit):
    """Each player's blind is half of the pot, rounded up. The least bet is one chip."""

    odd_chip: int  # 1 if the pot is one chip less than the blinds
    menus: tuple[tuple[fractions.Fraction, ...] | None, ...]  # each round's `pot_shares`
    # If given, these sizes override the menus, and the betting is a `SizedBetting`.
    sizes: BetSizes | None = None
    rake_share: float = 0.0
    rake_cap: int = 0  # 0 for no cap
    opening: tuple[int, ...] = ()  # the actions of the first street that precede the game

    @property
    def least_bet(self) -> int:
        return 1

    @property
    def max_round_length(self) -> int:
        most = self.stack - self.blinds[0] + 2
        return min(most, max(self.max_actions, 2) + 1) if self.max_actions else most

    @property
    def has_menu(self) -> bool:
        return self.sizes is not None or any(menu is not None for menu in self.menus)

    @property
    def has_rake(self) -> bool:
        return self.rake_share > 0

    def rake(self, betting: Betting) -> float:
        matched_pot = 2 * min(betting.spent0, betting.spent1) - self.odd_chip
        return min(self.rake_share * matched_pot, self.rake_cap or matched_pot)

    def start(self) -> Any:
        betting: Any = super().start()
        if self.sizes:
            betting = SizedBetting._make((*betting, self.blinds[0], _NOBODY))
        return functools.reduce(self.apply, self.opening, betting)

    def apply(self, betting: Any, action: Numeric, xp: Namespace = SCALARS) -> Any:
        after = super().apply(betting, action, xp)
        if self.sizes is None:
            return after
        if after.round == betting.round:
            return SizedBetting._make((*after, betting.street_start, betting.aggressor))
        aggressor = 1 - betting.player if betting.num_raises else _NOBODY
        return SizedBetting._make((*after, after.spent0, aggressor))

    def legal_actions(self, betting: Any) -> Sequence[int]:
        passive = [FOLD, CALL] if bets.can_fold(betting) else [CALL]
        if not self.can_raise(betting):
            return passive
        high = bets.highest(betting)
        pot = 2 * high - self.odd_chip  # after calling
        least = self.least_raise(betting)
        wanted: Sequence[int]
        if (sizes := self._sizes_at(betting)) is not None:
            wanted = [high + size.added_chips(pot, high - betting.street_start) for size in sizes]
        elif (menu := self.menus[betting.round]) is not None:
            wanted = [high + pot * share // 1 for share in menu]
        else:
            wanted = range(least, self.stack + 1)
        behind = self.stack - self.blinds[0]
        most = self.blinds[0] + behind * (self.sizes.all_in_threshold if self.sizes else 1) // 1
        totals = (max(total, least) for total in wanted)
        return [*passive, *sorted({total if total <= most else self.stack for total in totals})]

    def winnings(self, betting: Betting, showdown: Numeric, xp: Namespace = SCALARS) -> Numeric:
        won = bets.winnings(betting, showdown, xp)
        return won - self.odd_chip / 2 * (1 * (won > 0) - 1 * (won < 0))

    def _sizes_at(self, betting: Any) -> Sizes:
        if self.sizes is None:
            return None
        if bets.can_fold(betting):
            return self.sizes.raises[betting.player][betting.round]
        is_lead = betting.player == 0 and betting.aggressor == 1
        return (self.sizes.leads if is_lead else self.sizes.bets[betting.player])[betting.round]

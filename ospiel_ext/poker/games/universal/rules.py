"""The betting of `universal_poker`, with its numbers for the actions.

Where the stacks differ, chips past the smaller one can be neither won nor lost. So a raise past it
keeps its action, and counts as a raise to it.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ospiel_ext.aliases import Namespace, Numeric
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games.betting import CALL, FOLD, RAISE, SCALARS, Betting

ALL_IN, HALF_POT = 3, 4  # `RAISE` is of the pot, or by the limit
MOST_ROUND_LENGTH = 64  # The last action of a round this long cannot be a raise.


@dataclasses.dataclass(frozen=True, kw_only=True)
class UniversalRules(bets.Rules):
    """The betting rules that all of `universal_poker`'s abstractions share.

    `potSize` puts half of the pot down for each player, and leaves the big blind as the amount to
    call. A player's first action then replaces their half, and a fold loses it.
    """

    max_raises: tuple[int, ...]  # for each round
    stacks: tuple[int, ...] = ()  # each player's, in no-limit betting
    half_pot: int = 0  # unless it is the big blind

    def start(self) -> Betting:
        spent = (self.half_pot,) * 2 if self.half_pot else self.blinds
        return Betting(0, self.first_players[0], *spent, 0, 0, 0, 0)

    def to_call(self, betting: Betting, xp: Namespace = SCALARS) -> Numeric:
        if not self.half_pot:
            return bets.highest(betting, xp)
        is_first = (betting.round == 0) & (betting.num_actions == 0)
        return xp.where(is_first, max(self.blinds), _of_player(betting, 1 - betting.player, xp))

    def winnings(self, betting: Betting, showdown: Numeric, xp: Namespace = SCALARS) -> Numeric:
        of_fold = (2 * betting.player - 1) * _of_player(betting, betting.player, xp)
        return xp.where(betting.folded == 1, of_fold, bets.winnings(betting, showdown, xp))

    def commitment(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        raised = xp.minimum(self.raise_to(betting, action, xp), self.stack)
        return xp.where(action > CALL, raised, action * self.to_call(betting, xp))

    def can_fold(self, betting: Betting, xp: Namespace = SCALARS) -> Numeric:
        """Returns whether a call would change the player's chips. The big blind may open."""
        return _of_player(betting, betting.player, xp) != self.to_call(betting, xp)

    def can_raise(self, betting: Betting, xp: Namespace = SCALARS) -> Numeric:
        """Returns whether any raise is legal."""
        is_allowed = betting.num_raises < _of_round(betting, self.max_raises)
        has_room = betting.num_actions < MOST_ROUND_LENGTH - 1
        return is_allowed & has_room & (self.to_call(betting, xp) < self.stack)

    def raise_to(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        """Returns the total that OpenSpiel has for a raise."""
        raise NotImplementedError

    def has_raise(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        """Returns whether an action is a legal raise, where some raise is."""
        raise NotImplementedError

    def legal_actions(self, betting: Betting) -> Sequence[int]:
        actions = range(self.num_distinct_actions)
        return [action for action in actions if self._is_legal(betting, action, SCALARS)]

    def legal_mask(self, betting: Betting, actions: Numeric, xp: Namespace = np) -> Numeric:
        is_new = (actions == FOLD) | (actions > xp.roll(actions, 1, axis=1))
        return is_new & self._is_legal(Betting(*(x[:, None] for x in betting)), actions, xp)

    def _is_legal(self, betting: Betting, action: Numeric, xp: Namespace) -> Numeric:
        raises = self.can_raise(betting, xp) & self.has_raise(betting, action, xp)
        return xp.where(action <= CALL, (action == CALL) | self.can_fold(betting, xp), raises)

    def _round_length(self, most_raises: int) -> int:
        return min(max(self.max_raises) + 2, most_raises + 2, MOST_ROUND_LENGTH)


@dataclasses.dataclass(frozen=True, kw_only=True)
class UniversalLimit(UniversalRules):
    """Limit betting. With `fchpa`, action 4 is the same raise as action 2."""

    bet_sizes: tuple[int, ...]  # for each round
    has_half_pot: bool

    @property
    def num_distinct_actions(self) -> int:
        return 1 + (HALF_POT if self.has_half_pot else RAISE)

    @property
    def max_round_length(self) -> int:
        return self._round_length(MOST_ROUND_LENGTH)

    def raise_to(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        return self.to_call(betting, xp) + _of_round(betting, self.bet_sizes)

    def has_raise(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        return action != ALL_IN


@dataclasses.dataclass(frozen=True, kw_only=True)
class PotBets(UniversalRules):
    """No-limit betting with `fcpa` or `fchpa`. Half of the pot is legal only if the pot is."""

    has_half_pot: bool

    @property
    def num_distinct_actions(self) -> int:
        return 1 + (HALF_POT if self.has_half_pot else ALL_IN)

    @property
    def max_round_length(self) -> int:
        growth = math.log(self.stack / max(self.blinds), 2 if self.has_half_pot else 3)
        return self._round_length(int(growth + 1e-9) + 1 + bool(self.half_pot))

    def raise_to(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        high = self.to_call(betting, xp)
        pot = high + _of_player(betting, 1 - betting.player, xp)  # after a call
        total = high + xp.where(action == HALF_POT, (pot + 1) // 2, pot)
        return xp.where(action == ALL_IN, xp.where(betting.player == 0, *self.stacks), total)

    def has_raise(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        of_pot, all_in = (self.raise_to(betting, action, xp) for action in (RAISE, ALL_IN))
        return xp.where(action == ALL_IN, of_pot != all_in, of_pot <= all_in)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FullGame(UniversalRules, bets.NoLimit):
    """No-limit betting in which action n raises to n."""

    @property
    def num_distinct_actions(self) -> int:
        return max(self.stacks) + 1

    @property
    def max_round_length(self) -> int:
        return self._round_length(-(-self.stack // max(self.blinds)) - 1)

    def least_raise(self, betting: Betting, xp: Namespace = SCALARS) -> Numeric:
        full = self.to_call(betting, xp) + xp.maximum(betting.last_raise, self.least_bet)
        return xp.minimum(full, self.greatest_raise(betting, xp))

    def greatest_raise(self, betting: Betting, xp: Namespace = SCALARS) -> Numeric:
        return xp.where(betting.player == 0, *self.stacks)

    def raise_to(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        return action

    def has_raise(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        least = self.least_raise(betting, xp)
        greatest = self.greatest_raise(betting, xp)
        return (least <= action) & (action <= greatest)

    def legal_actions(self, betting: Betting) -> Sequence[int]:
        passive = [action for action in (FOLD, CALL) if self._is_legal(betting, action, SCALARS)]
        raises = range(self.least_raise(betting), self.greatest_raise(betting) + 1)
        return [*passive, *raises] if self.can_raise(betting) else passive


def _of_player(betting: Betting, player: Numeric, xp: Namespace) -> Numeric:
    return xp.where(player == 0, betting.spent0, betting.spent1)


def _of_round(betting: Betting, values: Sequence[int]) -> Numeric:
    return sum(value * (betting.round == number) for number, value in enumerate(values))

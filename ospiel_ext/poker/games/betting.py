"""The betting rules of every poker game here.

The rules are written without branches, over a namespace `xp` with NumPy's `where`, `minimum` and
`maximum`. So the same lines serve one hand of Python integers and a batch of hands inside `jit`.
"""

import abc
import dataclasses
import fractions
import functools
import types
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ospiel_ext.aliases import Namespace, Numeric

FOLD = 0
CALL = 1
RAISE = 2  # in limit poker
ALL_IN = fractions.Fraction(10**9)  # The share of the pot that means all-in. It exceeds any stack.

SCALARS = types.SimpleNamespace(
    where=lambda condition, yes, no: yes if condition else no, minimum=min, maximum=max
)


class Betting(NamedTuple):
    """The betting so far. Each field is an integer, or [B] integers."""

    round: Numeric  # the number of rounds once betting is over without a fold
    player: Numeric  # who acts, or who folded
    spent0: Numeric  # chips that player 0 has put in, over all rounds
    spent1: Numeric
    last_raise: Numeric  # by how much, in this round
    num_actions: Numeric  # in this round
    num_raises: Numeric  # in this round
    folded: Numeric  # 0 or 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rules(abc.ABC):
    """Turn order, the end of a round and the stakes. Subclasses say which bets there are."""

    blinds: tuple[int, int]
    first_players: tuple[int, ...]  # who opens each round
    stack: int  # the most that a player can put in

    @property
    def num_rounds(self) -> int:
        return len(self.first_players)

    @property
    @abc.abstractmethod
    def num_distinct_actions(self) -> int:
        """One more than the largest action number."""

    @property
    @abc.abstractmethod
    def max_round_length(self) -> int:
        """A bound on the number of actions in a round."""

    @property
    def num_bet_inputs(self) -> int:
        """How many of a round's actions a network reads. No decision follows any later action."""
        return self.max_round_length

    @abc.abstractmethod
    def legal_actions(self, betting: Betting) -> Sequence[int]:
        """Returns the legal actions of one hand, in ascending order."""

    @abc.abstractmethod
    def commitment(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        """Returns the acting player's chips in the pot after `action`, or 0 if it folds."""

    @property
    def has_menu(self) -> bool:
        """Whether the raises are a subset of a larger game's, with the same action numbers."""
        return False

    @property
    def num_candidates(self) -> int:
        """K, the width of `candidates`."""
        return self.num_distinct_actions

    def candidates(self, betting: Betting, xp: Namespace = np) -> Numeric:
        """Returns [B, K] actions in ascending order, among which are all the legal ones."""
        actions = xp.arange(self.num_candidates, dtype=xp.int32)
        return xp.broadcast_to(actions, (len(betting.round), len(actions)))

    def legal_mask(self, betting: Betting, actions: Numeric, xp: Namespace = np) -> Numeric:
        """Returns which of [B, K] ascending actions are legal; of equal ones, only the first."""
        raise NotImplementedError

    def start(self) -> Betting:
        """Returns the betting after the blinds."""
        return Betting(0, self.first_players[0], *self.blinds, 0, 0, 0, 0)

    def to_call(self, betting: Betting, xp: Namespace = SCALARS) -> Numeric:
        """Returns the total that a call comes to."""
        return highest(betting, xp)

    def is_over(self, betting: Betting) -> Numeric:
        """Returns whether no more actions follow."""
        return (betting.folded == 1) | (betting.round == self.num_rounds)

    def winnings(self, betting: Betting, showdown: Numeric, xp: Namespace = SCALARS) -> Numeric:
        """Calls the function `winnings`, for rules in which the stakes equal the chips put in."""
        return winnings(betting, showdown, xp)

    @property
    def has_rake(self) -> bool:
        """Whether the house takes a part of the pot, so that the game is not zero-sum."""
        return False

    def rake(self, betting: Betting) -> float:
        """Returns the chips that the house takes from the pot of a finished hand."""
        return 0.0

    def returns(self, betting: Betting, showdown: int) -> tuple[float, float]:
        """Returns each player's chips won in a hand. The winner pays the rake; a tie splits it."""
        won = float(self.winnings(betting, showdown))
        rake = self.rake(betting)
        share_of_player_0 = 0.5 if won == 0 else float(won > 0)
        return won - rake * share_of_player_0, 0.0 - won - rake * (1 - share_of_player_0)

    def apply(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Betting:
        """Returns the betting after a legal action."""
        total = self.commitment(betting, action, xp)
        high = self.to_call(betting, xp)
        folds = total == 0
        raises = total > high
        all_in = high == self.stack
        closes = (total == high) & ((betting.num_actions > 0) | all_in)
        next_round = xp.where(all_in, self.num_rounds, betting.round + 1)
        opener = 0
        for number, player in enumerate(self.first_players):
            opener = xp.where(next_round == number, player, opener)
        return Betting(
            round=xp.where(closes, next_round, betting.round),
            player=xp.where(folds, betting.player, xp.where(closes, opener, 1 - betting.player)),
            spent0=xp.where(total * (1 - betting.player) > 0, total, betting.spent0),
            spent1=xp.where(total * betting.player > 0, total, betting.spent1),
            last_raise=xp.where(closes, 0, xp.where(raises, total - high, betting.last_raise)),
            num_actions=xp.where(closes, 0, betting.num_actions + 1),
            num_raises=xp.where(closes, 0, betting.num_raises + raises),
            folded=xp.where(folds, 1, betting.folded),
        )


def highest(betting: Betting, xp: Namespace = SCALARS) -> Numeric:
    """Returns the total that a call must match."""
    return xp.maximum(betting.spent0, betting.spent1)


def can_fold(betting: Betting) -> Numeric:
    """Folding needs a bet to face."""
    return betting.spent0 != betting.spent1


def pot_share(betting: Betting, total: Numeric, xp: Namespace = SCALARS) -> Numeric:
    """Returns a raise to `total` as a share of the pot after calling; 0 for a call or a fold."""
    high = highest(betting, xp)
    return xp.maximum(total - high, 0) / (2 * high)


def winnings(betting: Betting, showdown: Numeric, xp: Namespace = SCALARS) -> Numeric:
    """Returns player 0's chips won, given `showdown`: 1 for the better hand, -1 for the worse."""
    winner = xp.where(betting.folded == 1, 2 * betting.player - 1, showdown)
    return winner * xp.minimum(betting.spent0, betting.spent1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class NoLimit(Rules):
    """Action 0 folds, 1 checks or calls, and n raises to n chips in total."""

    max_actions: int = 0  # a raise that is this action of its round is all-in; 0 for no cap
    pot_shares: tuple[fractions.Fraction, ...] | None = None  # ascending; None for every size

    @property
    def num_distinct_actions(self) -> int:
        return self.stack + 1

    @property
    def least_bet(self) -> int:
        """The least that a raise adds."""
        return max(self.blinds)

    @property
    def max_round_length(self) -> int:
        # A check, the smallest raises until the stack is in, and a call.
        uncapped = -(-self.stack // max(self.blinds)) + 1
        # A cap of 1 still allows a check, an all-in and a call.
        return min(uncapped, max(self.max_actions, 2) + 1) if self.max_actions else uncapped

    @property
    def num_bet_inputs(self) -> int:
        return 2 if self.max_actions == 1 else self.max_round_length

    @property
    def has_menu(self) -> bool:
        return self.pot_shares is not None

    @property
    def num_candidates(self) -> int:
        return self.num_distinct_actions if self.pot_shares is None else 2 + len(self.pot_shares)

    def can_raise(self, betting: Betting, xp: Namespace = SCALARS) -> Numeric:
        """Returns whether anything is left to raise with."""
        return highest(betting, xp) < self.stack

    def least_raise(self, betting: Betting, xp: Namespace = SCALARS) -> Numeric:
        """Returns the smallest total of a raise."""
        full = highest(betting, xp) + xp.maximum(betting.last_raise, self.least_bet)
        capped = (self.max_actions > 0) & (betting.num_actions + 1 >= self.max_actions)
        return xp.where(capped, self.stack, xp.minimum(full, self.stack))

    def greatest_raise(self, betting: Betting, xp: Namespace = SCALARS) -> Numeric:
        """Returns the largest total of a raise."""
        return self.stack + 0 * betting.player

    def menu(self, betting: Betting, xp: Namespace = np) -> Numeric:
        """Returns [..., K] the raise for each pot share, clamped to the legal range."""
        wanted = xp.asarray(self._menu_by_highest)[highest(betting, xp)]
        return xp.maximum(wanted, xp.asarray(self.least_raise(betting, xp))[..., None])

    def candidates(self, betting: Betting, xp: Namespace = np) -> Numeric:
        actions = super().candidates(betting, xp)
        if not self.has_menu:
            return actions
        return xp.hstack([actions[:, : CALL + 1], self.menu(betting, xp)])

    def legal_mask(self, betting: Betting, actions: Numeric, xp: Namespace = np) -> Numeric:
        is_new = (actions == FOLD) | (actions > xp.roll(actions, 1, axis=1))
        enough = actions >= self.least_raise(betting, xp)[:, None]
        raises = enough & self.can_raise(betting, xp)[:, None]
        passive = (actions == CALL) | can_fold(betting)[:, None]
        return is_new & xp.where(actions <= CALL, passive, raises)

    def legal_actions(self, betting: Betting) -> Sequence[int]:
        passive = [FOLD, CALL] if can_fold(betting) else [CALL]
        if not self.can_raise(betting):
            return passive
        if self.pot_shares is None:
            return [*passive, *range(self.least_raise(betting), self.stack + 1)]
        return [*passive, *dict.fromkeys(self.menu(betting).tolist())]

    def commitment(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        return xp.where(action == CALL, highest(betting, xp), action)

    @functools.cached_property
    def _menu_by_highest(self) -> np.ndarray:
        """[stack + 1, K], in exact fractions: in floats, 0.29 of 100 rounds down to 28."""
        return np.array(
            [
                [min(high + 2 * high * share // 1, self.stack) for share in self.pot_shares or ()]
                for high in range(self.stack + 1)
            ],
            np.int32,
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Limit(Rules):
    """Action 0 folds, 1 checks or calls, and 2 raises by the round's fixed amount.

    Args:
        blinds: what each player puts in at the start.
        first_players: who opens each round.
        stack: the most that a player can put in.
        bet_sizes: the raise of each round.
        max_raises: the most raises in a round, or a tuple with that of each round.
    """

    bet_sizes: tuple[int, ...]  # for each round
    max_raises: int | tuple[int, ...]

    @property
    def num_distinct_actions(self) -> int:
        return 3

    @property
    def max_round_length(self) -> int:
        return max(self._caps) + 2

    def legal_actions(self, betting: Betting) -> Sequence[int]:
        return range(FOLD if can_fold(betting) else CALL, RAISE + self.can_raise(betting))

    def can_raise(self, betting: Betting) -> Numeric:
        """Returns whether the round's cap allows another raise."""
        cap = sum(most * (betting.round == number) for number, most in enumerate(self._caps))
        return betting.num_raises < cap

    def legal_mask(self, betting: Betting, actions: Numeric, xp: Namespace = np) -> Numeric:
        passive = (actions == CALL) | can_fold(betting)[:, None]
        return xp.where(actions <= CALL, passive, self.can_raise(betting)[:, None])

    def commitment(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        total = highest(betting, xp)
        for number, size in enumerate(self.bet_sizes):
            total = total + size * ((betting.round == number) & (action > CALL))
        return xp.where(action == FOLD, 0, total)

    @property
    def _caps(self) -> Sequence[int]:
        caps = self.max_raises
        return caps if isinstance(caps, Sequence) else (caps,) * self.num_rounds


@dataclasses.dataclass(frozen=True, kw_only=True)
class PassOrBet(Limit):
    """Kuhn's numbering of one bet a round: action 0 checks or folds, and 1 bets or calls."""

    @property
    def num_distinct_actions(self) -> int:
        return 2

    def legal_actions(self, betting: Betting) -> Sequence[int]:
        return (0, 1)

    def legal_mask(self, betting: Betting, actions: Numeric, xp: Namespace = np) -> Numeric:
        return actions >= 0

    def commitment(self, betting: Betting, action: Numeric, xp: Namespace = SCALARS) -> Numeric:
        return super().commitment(betting, xp.where(can_fold(betting), action, action + 1), xp)

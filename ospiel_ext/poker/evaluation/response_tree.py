"""A betting tree on which a responder with a menu meets a policy that may bet any amount.

Where the policy raises, its amounts are cut into a few *strata* of similar probability. A stratum
has two branches. Its *typical* branch raises by the median amount, and stands for the whole
stratum while the responder chooses what to do earlier in the hand. Its *drawn* branch raises by a
random amount, and scores those choices, with an importance weight. So no choice has seen the draws
that it is scored on. An amount that is alone in its stratum has one branch for both purposes.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.ranges import spots
from ospiel_ext.poker.ranges.rounds import History
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.trees.tree import Floats, Ints

# On the flop a few hands show where the policy bets. Other hands may bet elsewhere, so this share
# of the draws is spread over all amounts.
_UNIFORM_SHARE = 0.05
_MOST_ANSWERS = 4_000_000  # probabilities in one batch


class Richness(NamedTuple):
    """How wide the tree is. The first item is for a round's first raise, and so on."""

    menus: Sequence[str]  # the responder's shares of the pot, besides all-in; later there are none
    strata: Sequence[int]  # later there is one


@dataclasses.dataclass(eq=False)
class Branch:
    """A point of the betting, with the span of actions that the move to it stands for."""

    history: History
    betting: bets.Betting
    lowest: int = 0
    highest: int = 0
    # Whether the size was sampled. The previous branch then has the typical size of the same
    # stratum.
    is_drawn: bool = False
    weight: float = 1.0  # in the score: the product of importance weights, or 0 if not scored
    later: list["Branch"] = dataclasses.field(default_factory=list)

    def children(self, rules: bets.Rules) -> list["Branch"]:
        """Implements `BettingPoint`."""
        return self.later

    def grow(self, rules: bets.Rules, action: int, factor: float = 1.0) -> "Branch":
        """Adds the branch for an action, and returns it."""
        betting = rules.apply(self.betting, action)
        history = *self.history, action
        self.later.append(Branch(history, betting, action, action, weight=self.weight * factor))
        return self.later[-1]


class TreeSampler:
    """Draws trees for one policy and one responder."""

    def __init__(
        self, game: Holdem, policy: JointPolicy, richness: Richness, rng: np.random.Generator
    ) -> None:
        assert isinstance(game.rules, bets.NoLimit)
        self._game = game
        self._rules = game.rules
        self._policy = policy
        self._strata = richness.strata
        self._rng = rng
        self._menus = [
            dataclasses.replace(game.rules, pot_shares=(*map(Fraction, menu.split()), bets.ALL_IN))
            for menu in [*richness.menus, ""]
        ]
        self._holes, self._flops, self._shares = _probes(game, rng)

    def sample(self, responder: int) -> Branch:
        """Returns the first point of a new tree."""
        root = Branch((), self._rules.start())
        # Each point comes with how often the policy plays to it with each probing hand.
        level = [(root, self._shares)]
        while level:
            following = []
            for point, reach in level:
                if point.betting.player == responder:
                    menu = self._menus[min(point.betting.num_raises, len(self._menus) - 1)]
                    actions = menu.legal_actions(point.betting)
                    following += [(point.grow(self._rules, a), reach) for a in actions]
            asked = [pair for pair in level if pair[0].betting.player != responder]
            plays = self._plays([point.history for point, _ in asked], 1 - responder)
            for (point, reach), play in zip(asked, plays, strict=True):
                self._split(point, reach @ play)
                for branch in point.later:
                    if not self._rules.is_over(branch.betting):
                        share = play[:, branch.lowest : branch.highest + 1].sum(axis=1)
                        following.append((branch, reach * share))
            level = [pair for pair in following if not self._rules.is_over(pair[0].betting)]
        return root

    def _plays(self, histories: Sequence[History], player: int) -> Iterator[Floats]:
        """Yields [probes, distinct actions] the policy's play after each history."""
        shape = len(self._holes), self._game.num_distinct_actions()
        step = max(_MOST_ANSWERS // (shape[0] * shape[1]), 1)
        for first in range(0, len(histories), step):
            some = histories[first : first + step]
            batch = spots.at_histories(self._game, self._holes, some)
            batch.board[:] = np.tile(self._flops, (len(some), 1))
            yield from self._policy.probabilities(batch, player).reshape(-1, *shape)

    def _split(self, point: Branch, masses: Floats) -> None:
        """Adds the policy's branches, given how often the probes take each action there."""
        rules = self._rules
        betting = point.betting
        # A network keeps to its own menu. A table's bets are translated, and may be any amount.
        own_rules = self._policy.game.rules if self._policy.is_network else rules
        actions = np.array(own_rules.legal_actions(betting))
        is_inner = (actions > bets.CALL) & (actions < rules.stack)
        for action in actions[~is_inner].tolist():
            point.grow(rules, action)
        amounts = actions[is_inner]
        if not betting.round:  # Here the probes are all the hands, so they show every amount.
            amounts = amounts[masses[amounts] > 0]
        count = self._strata[betting.num_raises] if betting.num_raises < len(self._strata) else 1
        if len(amounts) <= 2 * count:
            for amount in amounts.tolist():
                point.grow(rules, amount)
            return
        shares = masses[amounts] + 1e-300
        shares /= shares.sum()
        shares += _UNIFORM_SHARE * bool(betting.round) * (1 / len(shares) - shares)
        strata = np.minimum((shares.cumsum() - shares / 2) * count, count - 1).astype(int)
        for members in np.split(np.arange(len(amounts)), np.flatnonzero(np.diff(strata)) + 1):
            self._add_stratum(point, amounts[members], shares[members] / shares[members].sum())

    def _add_stratum(self, point: Branch, amounts: Ints, chances: Floats) -> None:
        if len(amounts) == 1:
            point.grow(self._rules, int(amounts[0]))
            return
        median, drawn = chances.cumsum()[:-1].searchsorted([0.5, self._rng.random()], "right")
        typical = point.grow(self._rules, int(amounts[median]), 0.0)
        typical.lowest, typical.highest = amounts[[0, -1]].tolist()
        point.grow(self._rules, int(amounts[drawn]), 1 / chances[drawn]).is_drawn = True


def _probes(game: Holdem, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
    """Returns a hand of each class that the deck has, a random flop for each, and their shares."""
    hands, counts = _hand_of_each_class(game.cards)
    flops = [rng.choice(np.setdiff1d(game.cards, hand), spots.FLOP_SIZE, False) for hand in hands]
    return hands, np.array(flops), counts / counts.sum()


@functools.cache
def _hand_of_each_class(deck: tuple[int, ...]) -> tuple[Ints, Ints]:
    hands = starting_hands.hands()
    hands = hands[np.isin(hands, deck).all(axis=1)]
    _, first, counts = np.unique(starting_hands.hand_classes(hands), True, return_counts=True)
    return hands[first], counts

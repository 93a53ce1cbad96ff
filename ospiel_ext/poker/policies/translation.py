"""Reads real betting as that of an abstraction, and turns the abstraction's moves into real ones.

A bet between two of the abstraction's sizes counts as one of them at random, by the pseudo-harmonic
mapping of "Action Translation in Extensive-Form Games with Large Action Spaces" (Ganzfried and
Sandholm). None of this depends on the cards.
"""

import functools
from typing import Any, NamedTuple

from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.ranges.rounds import History, Node

LEAST_PROBABILITY = 1e-30  # After a move that it never makes, a policy plays on.

_CACHE_SIZE = 20_000


class Reading(NamedTuple):
    """One translation of the real betting into the abstraction."""

    node: Node
    chance: float  # The probability that the opponent's bets are translated to this node.
    own: tuple[tuple[Node, int], ...]  # the player's decisions so far, and their actions' indices


class Translation:
    """The translation for one game's rules.

    Attributes:
        readings: `_follow`, with a cache.
        moves: `_real_moves`, with a cache.
    """

    def __init__(self, rules: Any, by_menu: bool, real_rules: Any = None) -> None:
        """Makes the translation.

        Args:
            rules: the abstraction's.
            by_menu: whether a raise is the same entry of the menu, so that it is legal in a richer
                one. Otherwise it is the same share of the pot after rounding, and all-in stays so.
            real_rules: those of the game that is played. By default it has every size.
        """
        self._rules = rules
        self._by_menu = by_menu
        self._real_rules = real_rules or rules
        self._keeps_bets = real_rules is None and not rules.has_menu
        self._has_every_size = real_rules is None
        self.readings = functools.lru_cache(_CACHE_SIZE)(self._follow)
        self.moves = functools.lru_cache(_CACHE_SIZE)(self._real_moves)

    def is_in_step(self, betting: bets.Betting, real: bets.Betting) -> bool:
        """Returns whether the abstraction has a decision that matches the real decision.

        It has none once it is all-in, or has had to read a raise as a call. The player then calls.
        """
        return not self._rules.is_over(betting) and betting[:2] == real[:2]

    def _follow(self, history: History, player: int) -> tuple[bets.Betting, list[Reading]]:
        """Returns the real betting, and a player's translations of it."""
        rules = self._rules
        if not history:
            return self._real_rules.start(), [Reading(Node((), rules.start()), 1.0, ())]
        real, earlier = self.readings(history[:-1], player)
        action = history[-1]
        later = []
        for node, chance, own_decisions in earlier:
            if not self.is_in_step(node.betting, real):
                if real.player != player or action == bets.CALL:
                    later.append(Reading(node, chance, own_decisions))
            elif real.player == player:
                made = self.moves(node.betting, real)
                for i, move in enumerate(rules.legal_actions(node.betting)):
                    if made[i] == action:
                        later.append(
                            Reading(node.child(rules, move), chance, (*own_decisions, (node, i)))
                        )
            else:
                for move, share in self._read(node.betting, action, real).items():
                    later.append(Reading(node.child(rules, move), chance * share, own_decisions))
        return self._real_rules.apply(real, action), later

    def _read(self, betting: bets.Betting, action: int, real: bets.Betting) -> dict[int, float]:
        """Returns the chance of translating the opponent's real action to each abstract action."""
        if self._keeps_bets:
            return {action: 1.0}
        totals = _raises(self._rules, betting)
        if action <= bets.CALL or not totals:
            return {min(action, bets.CALL): 1.0}
        raises = list(totals)
        total = self._real_rules.commitment(real, action)
        if total == self._rules.stack:
            return {raises[-1]: 1.0}
        size = bets.pot_share(real, total)
        sizes = {move: bets.pot_share(betting, totals[move]) for move in raises}
        lower = next((move for move in reversed(raises) if sizes[move] <= size), raises[0])
        upper = next((move for move in raises if sizes[move] >= size), raises[-1])
        a = sizes[lower]
        b = sizes[upper]
        if a == b:
            return {upper: 1.0}
        chance = (b - size) * (1 + a) / ((b - a) * (1 + size))
        return {lower: chance, upper: 1 - chance}

    def _real_moves(self, betting: bets.Betting, real: bets.Betting) -> list[int]:
        """Returns the real action for each of the abstraction's actions."""
        moves = list(self._rules.legal_actions(betting))
        if self._keeps_bets:
            return moves
        can_raise = self._real_rules.can_raise(real)
        return [
            self._real_raise(betting, move, real)
            if move > bets.CALL and can_raise
            else min(move, bets.CALL)
            for move in moves
        ]

    def _real_raise(self, betting: bets.Betting, move: int, real: bets.Betting) -> int:
        rules = self._rules
        if self._by_menu:
            return int(rules.menu(real)[rules.menu(betting) == move][-1])
        total = rules.commitment(betting, move)
        if total != rules.stack:
            total = total * bets.highest(real) // bets.highest(betting)
        if self._has_every_size:
            return min(max(total, rules.least_raise(real)), rules.stack)
        totals = _raises(self._real_rules, real)
        return min(totals, key=lambda action: abs(totals[action] - total))


@functools.lru_cache(64)
def _raises(rules: bets.Rules, betting: bets.Betting) -> dict[int, int]:
    """Returns the total of each legal raise, by its action, from the least to the greatest."""
    actions = (action for action in rules.legal_actions(betting) if action > bets.CALL)
    totals = {action: rules.commitment(betting, action) for action in actions}
    return dict(sorted(totals.items(), key=lambda item: item[1]))

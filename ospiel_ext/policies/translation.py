"""Reads real betting as that of an abstraction, and turns the abstraction's moves into real ones.

A bet between two of the abstraction's sizes counts as one of them at random, by the pseudo-harmonic
mapping of "Action Translation in Extensive-Form Games with Large Action Spaces" (Ganzfried and
Sandholm). None of this depends on the cards.
"""

import functools
from typing import Any, NamedTuple

from ospiel_ext.games import betting as bets
from ospiel_ext.ranges.rounds import History, Node

_CACHE_SIZE = 20_000


class Reading(NamedTuple):
    """The real betting, as the abstraction might have it."""

    node: Node
    chance: float  # that the opponent's bets are read so
    own: tuple[tuple[Node, int], ...]  # the player's decisions so far, and their actions' indices


class Translation:
    """The translation for one game's rules.

    Attributes:
        readings: `_follow`, with a cache.
        moves: `_real_moves`, with a cache.
    """

    def __init__(self, rules: Any, by_menu: bool) -> None:
        """`by_menu` makes a raise the same entry of the menu, so that it is legal in a richer one.

        Otherwise it is the same share of the pot after rounding, and all-in stays all-in.
        """
        self._rules, self._by_menu = rules, by_menu
        self.readings = functools.lru_cache(_CACHE_SIZE)(self._follow)
        self.moves = functools.lru_cache(_CACHE_SIZE)(self._real_moves)

    def _follow(self, history: History, player: int) -> tuple[bets.Betting, list[Reading]]:
        """The real betting, and its readings by a player."""
        rules = self._rules
        if not history:
            return rules.start(), [Reading(Node((), rules.start()), 1.0, ())]
        (real, earlier), action, later = self.readings(history[:-1], player), history[-1], []
        for node, chance, own in earlier:
            if rules.is_over(node.betting):  # It is all-in there, so the player only calls.
                if real.player != player or action == bets.CALL:
                    later.append(Reading(node, chance, own))
            elif real.player == player:
                made = self.moves(node.betting, real)
                for i, move in enumerate(rules.legal_actions(node.betting)):
                    if made[i] == action:
                        later.append(Reading(node.child(rules, move), chance, (*own, (node, i))))
            else:
                for move, share in self._read(node.betting, action, real).items():
                    later.append(Reading(node.child(rules, move), chance * share, own))
        return rules.apply(real, action), later

    def _read(self, betting: bets.Betting, action: int, real: bets.Betting) -> dict[int, float]:
        """The chance that each of the abstraction's actions stands for the opponent's real one."""
        rules = self._rules
        if not rules.has_menu:
            return {action: 1.0}
        raises = [move for move in rules.legal_actions(betting) if move > bets.CALL]
        if action <= bets.CALL or not raises:
            return {min(action, bets.CALL): 1.0}
        if action == rules.stack:
            return {raises[-1]: 1.0}
        size = bets.pot_share(real, action)
        sizes = {move: bets.pot_share(betting, move) for move in raises}
        lower = max((move for move in raises if sizes[move] <= size), default=raises[0])
        upper = min((move for move in raises if sizes[move] >= size), default=raises[-1])
        if lower == upper:
            return {lower: 1.0}
        a, b = sizes[lower], sizes[upper]
        chance = (b - size) * (1 + a) / ((b - a) * (1 + size))
        return {lower: chance, upper: 1 - chance}

    def _real_moves(self, betting: bets.Betting, real: bets.Betting) -> list[int]:
        """The real action for each of the abstraction's own."""
        rules = self._rules
        moves = list(rules.legal_actions(betting))
        if not rules.has_menu:
            return moves
        return [
            self._real_raise(betting, move, real)
            if move > bets.CALL and rules.can_raise(real)
            else min(move, bets.CALL)
            for move in moves
        ]

    def _real_raise(self, betting: bets.Betting, move: int, real: bets.Betting) -> int:
        rules = self._rules
        if self._by_menu:
            return int(rules.menu(real)[rules.menu(betting) == move][-1])
        high, abstract = bets.highest(real), bets.highest(betting)
        total = rules.stack if move == rules.stack else move * high // abstract
        return min(max(total, rules.least_raise(real)), rules.stack)

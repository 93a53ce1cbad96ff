"""Lets a table for preflop hold'em answer bets that its abstraction lacks.

A bet between two of the table's sizes counts as one of them at random, by the pseudo-harmonic
mapping of "Action Translation in Extensive-Form Games with Large Action Spaces" (Ganzfried and
Sandholm). The policy is the exact mixture over those readings, given its own moves so far.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ospiel_ext import errors
from ospiel_ext.games import betting as bets
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.games.poker import Hand
from ospiel_ext.games.starting_hands import NUM_CLASSES, hand_classes
from ospiel_ext.policies.batched import BatchedPolicy
from ospiel_ext.ranges.spots import Spots
from ospiel_ext.trees.information import class_key
from ospiel_ext.trees.tree import Floats, InformationStates

_CACHE_SIZE = 2000


class TranslatedPolicy(BatchedPolicy):
    """A table, in its own game or the unabstracted one."""

    def __init__(
        self, game: Holdem, states: Sequence[InformationStates], tables: Sequence[Floats]
    ) -> None:
        super().__init__(game)
        self._states, self._tables = states, tables
        self._by_class = functools.lru_cache(_CACHE_SIZE)(self._follow)
        self._rows = functools.lru_cache(_CACHE_SIZE)(self._look_up)

    def probabilities(self, batch: Spots, player: int) -> np.ndarray:
        result = np.empty((len(batch.hole), self.game.num_distinct_actions()))
        classes, order = hand_classes(batch.hole), np.lexsort(batch.history.T)
        changes = np.flatnonzero(np.diff(batch.history[order], axis=0).any(axis=1))
        for same in np.split(order, changes + 1):
            history = tuple(a for a in batch.history[same[0]].tolist() if a >= 0)
            result[same] = self._by_class(history, player)[classes[same]]
        return result

    def _follow(self, history: tuple[int, ...], player: int) -> np.ndarray:
        """[169, actions] the probabilities after the real actions."""
        game, rules = self.game, self.game.rules
        real = rules.start()
        # Each reading of the betting in the table's game, with [169] its weight.
        readings = {game.start()._replace(cards=(0, 1, 2, 3)): np.ones(NUM_CLASSES)}
        for action in history:
            later: dict[Hand, np.ndarray] = {}
            for hand, weight in readings.items():
                if real.player == player:
                    moves = zip(game.moves(hand), self._rows(hand).T, strict=True)
                    shares = {a: p + 1e-30 for a, p in moves if self._real(hand, a, real) == action}
                else:
                    shares = self._read(hand, action, real)
                for move, share in shares.items():
                    later[game.advance(hand, move)] = weight * share
            readings, real = later, rules.apply(real, action)
        totals = np.zeros((NUM_CLASSES, game.num_distinct_actions()))
        for hand, weight in readings.items():
            if game.mover(hand) == player:
                for move, share in zip(game.moves(hand), self._rows(hand).T, strict=True):
                    totals[:, self._real(hand, move, real)] += weight * share
        totals[totals.sum(axis=1) == 0, bets.CALL] = 1  # Only after a move that it never makes.
        return totals / totals.sum(axis=1, keepdims=True)

    def _look_up(self, hand: Hand) -> np.ndarray:
        """[169, legal actions] the table's rows."""
        player, moves = hand.betting.player, self.game.describe_moves(hand)
        states = self._states[player]
        try:
            rows = [states.index[class_key(player, c, moves)] for c in range(NUM_CLASSES)]
        except KeyError as error:
            raise errors.InvalidArgumentError(
                f"The policy has no information state {error}. Use a whole table for {self.game}."
            ) from None
        action_indices = np.arange(len(self.game.moves(hand)))
        return self._tables[player][states.offsets[rows][:, None] + action_indices]

    def _read(self, hand: Hand, action: int, real: bets.Betting) -> dict[int, float]:
        """The chance that each of the table's actions stands for the opponent's real one."""
        raises = [move for move in self.game.moves(hand) if move > bets.CALL]
        if action <= bets.CALL or not raises:
            return {min(action, bets.CALL): 1.0}
        if action == self.game.rules.stack:
            return {raises[-1]: 1.0}
        size = bets.pot_share(real, action)
        sizes = {move: bets.pot_share(hand.betting, move) for move in raises}
        lower = max((move for move in raises if sizes[move] <= size), default=raises[0])
        upper = min((move for move in raises if sizes[move] >= size), default=raises[-1])
        if lower == upper:
            return {lower: 1.0}
        a, b = sizes[lower], sizes[upper]
        chance = (b - size) * (1 + a) / ((b - a) * (1 + size))
        return {lower: chance, upper: 1 - chance}

    def _real(self, hand: Hand, move: int, real: bets.Betting) -> int:
        """The real action for the table's own: the same share of the pot, within the rules."""
        rules = self.game.rules
        if move <= bets.CALL or not rules.can_raise(real):
            return min(move, bets.CALL)
        high, abstract = bets.highest(real), bets.highest(hand.betting)
        total = rules.stack if move == rules.stack else move * high // abstract
        return min(max(total, rules.least_raise(real)), rules.stack)

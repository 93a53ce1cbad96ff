"""A table for hold'em that also answers bets that its abstraction lacks.

The policy is the exact mixture over the readings of a `Translation`, given its own moves so far.
"""

import collections
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games.capabilities import plays_by_class, plays_on_boards
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES, hand_classes
from ospiel_ext.poker.games.state_names import class_key
from ospiel_ext.poker.policies.translation import LEAST_PROBABILITY, Translation
from ospiel_ext.poker.ranges.rounds import History, Node
from ospiel_ext.poker.ranges.spots import Spots
from ospiel_ext.policies.base import JointPolicy, check_playable
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.trees.tree import Floats, InformationStates

# From a point of the table's game to the [legal actions, n] probabilities of some hands there.
Lookup = Callable[[Node], Floats]


class TranslatedPolicy(JointPolicy):
    """A table by class of starting hand.

    It plays its own game, or the same game with more bet sizes.
    """

    def __init__(
        self, game: Holdem, states: Sequence[InformationStates], tables: Sequence[Floats]
    ) -> None:
        super().__init__(game)
        self.states = states
        self.tables = tables
        self._translation = Translation(game.rules, by_menu=plays_on_boards(game))
        self._by_class: dict[History, Floats] = {}

    def probabilities(self, batch: Spots, player: int) -> np.ndarray:
        result = np.zeros((len(batch.hole), self.game.num_distinct_actions()))
        order = np.lexsort(batch.history.T)
        changes = np.flatnonzero(np.diff(batch.history[order], axis=0).any(axis=1))
        for same in np.split(order, changes + 1) if len(order) else ():
            history = tuple(a for a in batch.history[same[0]].tolist() if a >= 0)
            look_up = self._lookup(batch.hole[same], batch.board[same])
            play = self._play(history, player, look_up)
            total = sum(play.values())
            for action, weight in play.items():
                result[same, action] = weight / total
        return result

    def _arguments(self) -> tuple[Any, ...]:
        return self.states, self.tables

    def _lookup(self, holes: np.ndarray, boards: np.ndarray) -> Lookup:
        """The table's rows for [n, 2] hands on their boards."""
        classes = hand_classes(holes)
        return lambda node: self._class_rows(node)[:, classes]

    def _play(self, history: History, player: int, look_up: Lookup) -> dict[int, Numeric]:
        """Each real action's [n] weight, after the real history."""
        play: dict[int, Numeric] = collections.defaultdict(float)
        real, readings = self._translation.readings(history, player)
        for node, weight, own_decisions in readings:
            for earlier, index in own_decisions if len(readings) > 1 else ():
                weight = weight * (look_up(earlier)[index].astype(float) + LEAST_PROBABILITY)
            # Without a floor, many unlikely moves would round the weight to 0.
            weight = np.maximum(weight, 1e-300)
            if not self._translation.is_in_step(node.betting, real):
                play[bets.CALL] += weight
                continue
            actions = self._translation.moves(node.betting, real)
            for action, row in zip(actions, look_up(node), strict=True):
                play[action] += weight * row.astype(float)
        # The fallback to a call is reached only after a move that the policy never makes.
        return play or {bets.CALL: 1.0}

    def _class_rows(self, node: Node) -> np.ndarray:
        """[legal actions, 169] the table's rows before the flop."""
        if node.history in self._by_class:
            return self._by_class[node.history]
        game = self.game
        player = node.betting.player
        dealt = game.start()._replace(cards=(0, 1, 2, 3))
        hand = functools.reduce(game.advance, node.history, dealt)
        states = self.states[player]
        moves = game.describe_moves(hand)
        try:
            rows = [states.index[class_key(player, c, moves)] for c in range(NUM_CLASSES)]
        except KeyError as error:
            raise errors.InvalidArgumentError(
                f"The policy has no information state {error}. Use a whole table for {game}."
            ) from None
        action_indices = np.arange(len(game.moves(hand)))[:, None]
        found = self.tables[player][states.offsets[rows] + action_indices]
        return self._by_class.setdefault(node.history, found)


def translated(table: TablePolicy) -> TranslatedPolicy:
    """Returns a table for preflop hold'em as a policy that answers any bet, in batches."""
    kept: Any = vars(table)
    # The translated policy is cached on the table, so that its own caches last too.
    if "_translated" not in kept:
        kept["_translated"] = TranslatedPolicy(table.game, table.states, table.tables)
    return kept["_translated"]


def batched_table(table: Any, game: Holdem) -> JointPolicy:
    """Returns a `TablePolicy` in its quickest form for hold'em, or raises if it is not for that."""
    check_playable(table.game, game)
    return translated(table) if type(table) is TablePolicy and plays_by_class(game) else table

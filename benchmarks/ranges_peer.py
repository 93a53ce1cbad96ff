"""Drives ranges.c, the plain recursion that desktop poker solvers use, over every flop."""

import ctypes
import math

import harness
import numpy as np

from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.ranges.form import RangeForm

_HANDS = 1176
_FOLD = -1
_SHOWDOWN = -2
_NODE = np.dtype([*((name, "i4") for name in ("player", "count", "first", "row")), ("stake", "f4")])


class PlainC:
    """DCFR's tables on the flop, for 1,176 hands on each of the 1,755 flops."""

    def __init__(self, game: Holdem, form: RangeForm) -> None:
        self._flop = harness.c_library("ranges.c", "-ffast-math").flop
        pointer = ctypes.c_void_p
        whole = ctypes.c_int
        real = ctypes.c_float
        self._flop.argtypes = [pointer, whole, *[pointer] * 6, whole, whole, real, real, real]

        forest = form.rounds[1].forest
        flops = form.boards.streets[1]
        queue = [forest.points[root].betting for root in forest.roots[:-1]]
        nodes = []
        rows = [0, 0]
        self._lines = len(queue)
        for betting in queue:
            if game.rules.is_over(betting):
                kind = _FOLD if betting.folded else _SHOWDOWN
                nodes.append((kind, 0, 0, 0, bets.winnings(betting, 1)))
                continue
            actions = game.rules.legal_actions(betting)
            nodes.append((betting.player, len(actions), len(queue), rows[betting.player], 0))
            rows[betting.player] += len(actions)
            queue += [game.rules.apply(betting, action) for action in actions]
        self._nodes = np.array(nodes, _NODE)
        self._hands = list(map(_sorted_hands, flops.cards))
        self._chances = flops.copies / (1326 * 1225 * math.comb(48, 3))
        shapes = [(len(self._hands), own, _HANDS) for own in rows]
        self._regrets, self._average = ([np.zeros(s, "f4") for s in shapes] for _ in range(2))

    def sweep(self, player: int, reach: np.ndarray, t: int) -> np.ndarray:
        """Updates a player against the opponent's [lines, 169] reach, and returns their values."""
        reach, total = np.ascontiguousarray(reach, "f4"), np.zeros(reach.shape)
        tables = self._hands, *self._regrets, self._average[1 - player]
        for chance, *own in zip(self._chances, *tables, strict=True):
            arrays = (array.ctypes.data for array in (*own, reach, total))
            weights = t**1.5 / (t**1.5 + 1), t**2, chance
            self._flop(self._nodes.ctypes.data, self._lines, *arrays, player, 0, *weights)
        return total


def _sorted_hands(flop: np.ndarray) -> np.ndarray:
    """[4, 1176] each hand's two cards, strength and class, from the weakest."""
    holes = starting_hands.hands()[~np.isin(starting_hands.hands(), flop).any(axis=1)]
    strength = hand_ranking.strength(np.hstack([holes, np.tile(flop, (len(holes), 1))]))
    fields = np.array([*holes.T, strength, starting_hands.hand_classes(holes)], "i4")
    return np.ascontiguousarray(fields[:, strength.argsort()])

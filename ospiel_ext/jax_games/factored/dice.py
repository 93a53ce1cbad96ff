"""Liar's dice for two players, as a factored game.

The bids are public, and a line of bidding is the set of the bids in it, written as the bits of an
integer. An information state is a line and a hand. A block holds the states that have the same last
bid. When a bid is called, the payoff depends only on that bid and on the two hands.
"""

import functools
import itertools
import math

import numpy as np

from ospiel_ext.jax_games.factored.products import Product, ProductPayoffs, product_payoffs
from ospiel_ext.jax_games.factored.sequences import FactoredGame, block_starts, dense_treeplex
from ospiel_ext.jax_games.rules.liars_dice import DiceTable, LiarsDice
from ospiel_ext.trees.tree import Floats, Ints
from ospiel_ext.trees.treeplex import Treeplex


class FactoredDice(FactoredGame):
    """Implements `FactoredGame`. Within a block the columns go by line, and then by hand."""

    def __init__(self, game: LiarsDice) -> None:
        self._game = game
        self._num_bids = game.num_actions - 1
        faces = range(game.dice_sides)
        rolls = itertools.combinations_with_replacement(faces, game.numdice)
        self._hands = np.array([np.bincount(roll, minlength=len(faces)) for roll in rolls], np.int8)
        lines = np.arange(2**self._num_bids)
        mover = np.bitwise_count(lines) % 2
        # For each player, the lines of each block. Player 0 has the empty line as a block of its
        # own, and never faces the lowest bid.
        self._lines = [
            np.split(own, np.flatnonzero(np.diff(_last_bid(own))) + 1)
            for own in (lines[mover == player] for player in (0, 1))
        ]
        self._block = np.zeros(len(lines), np.int32)
        self._rank = np.zeros(len(lines), np.int32)  # of a line within its block
        for number, block in itertools.chain(*map(enumerate, self._lines)):
            self._block[block] = number
            self._rank[block] = np.arange(len(block))

    @functools.cached_property
    def treeplexes(self) -> tuple[Treeplex, ...]:
        return tuple(
            dense_treeplex(
                [self._last_sequences(player, _without_last_bid(x)).ravel() for x in blocks],
                [width for width, _ in self._shapes(player)],
            )
            for player, blocks in enumerate(self._lines)
        )

    def states_at(self, player: int, block: int, columns: Ints) -> DiceTable:
        ranks, hands = np.divmod(columns, len(self._hands))
        lines = self._lines[player][block][ranks]
        return DiceTable(
            dice=np.repeat(self._hands[hands, None], 2, axis=1),
            bids=(lines[:, None] >> np.arange(self._game.num_actions)) & 1 == 1,
            last_bid=_last_bid(lines).astype(np.int32),
            num_moves=self._game.all_dice + np.bitwise_count(lines).astype(np.int32),
        )

    def locate(self, player: int, states: DiceTable) -> tuple[Ints, Ints]:
        lines = states.bids @ (1 << np.arange(self._game.num_actions))
        hands = (states.dice[:, player, None] == self._hands).all(axis=2).argmax(axis=1)
        return self._block[lines], self._rank[lines] * len(self._hands) + hands

    def make_payoffs(self) -> tuple[ProductPayoffs, ...]:
        products: list[list[Product]] = [[], []]
        targets: list[list[Ints]] = [[], []]
        for caller, blocks in enumerate(self._lines):
            bidder = 1 - caller
            for lines in (block for block in blocks if block[0]):
                calls = self._sequences(caller, lines, self._num_bids)
                bids = self._last_sequences(bidder, lines)
                winnings = self._bidders_winnings(int(_last_bid(lines[0])))
                products[bidder].append(Product(calls, winnings))
                targets[bidder].append(bids)
                products[caller].append(Product(bids, -winnings))
                targets[caller].append(calls)
        sizes = [treeplex.legal.size for treeplex in self.treeplexes]
        return tuple(map(product_payoffs, (0, 1), sizes, products, targets))

    def _shapes(self, player: int) -> list[tuple[int, int]]:
        """Returns each block's numbers of actions and of states. The first bid cannot be a call."""
        return [
            (self._num_bids - max(0, int(_last_bid(lines[0]))), len(lines) * len(self._hands))
            for lines in self._lines[player]
        ]

    def _sequences(self, player: int, lines: Ints, actions: Ints | int) -> Ints:
        """Returns [n, hands] the indices in Q of the player's actions after these lines."""
        shapes = self._shapes(player)
        blocks = self._block[lines]
        rows = actions - 1 - _last_bid(lines)
        first = block_starts(shapes)[blocks] + rows * np.array(shapes)[blocks, 1]
        hands = np.arange(len(self._hands))
        return ((first + self._rank[lines] * len(hands))[:, None] + hands).astype(np.int32)

    def _last_sequences(self, player: int, lines: Ints) -> Ints:
        """Returns [n, hands] the sequences in which the player made these lines' last bids."""
        sequences = self._sequences(player, _without_last_bid(lines), _last_bid(lines))
        return sequences * (lines > 0)[:, None]

    def _bidders_winnings(self, bid: int) -> Floats:
        """Returns [hands, hands] what a bid that is called wins, times the chance of the hands."""
        game = self._game
        orders = [
            math.factorial(game.numdice) / math.prod(map(math.factorial, hand))
            for hand in self._hands.tolist()
        ]
        chances = np.array(orders) / game.dice_sides**game.numdice
        is_true = game.is_true(bid, self._hands[:, None] + self._hands)
        return np.where(is_true, 1, -1) * np.outer(chances, chances)


def _last_bid(lines: Ints) -> Ints:
    """Returns the highest bit of each line, or -1 for the empty line."""
    return np.frexp(lines)[1] - 1


def _without_last_bid(lines: Ints) -> Ints:
    return lines & ~(1 << np.maximum(_last_bid(lines), 0))

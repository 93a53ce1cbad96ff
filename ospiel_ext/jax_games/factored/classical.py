"""The payoffs of classical phantom tic-tac-toe and dark hex.

Fix the order in which all stones are placed. The two players' failed tries are then independent of
each other: before each stone of their own, a player may have tried any of the other's earlier ones.
So the payoff matrix has one block of rank one for each won game of the ordinary kind.

In labels, which sequences fit which arrangement of the other player's stones is the same small
matrix for every order of one's own stones. One product with it sums a plan over each block, and a
product with the other player's matrix spreads those sums over that player's sequences.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ospiel_ext.jax_games.factored.dark import Ending, FactoredDark
from ospiel_ext.jax_games.factored.products import Product, ProductPayoffs, product_payoffs
from ospiel_ext.trees.tree import Ints


class _Side(NamedTuple):
    """One player's last sequences in the games of an ending."""

    sequences: Ints  # [orders, labelled sequences] indices in Q
    fits: np.ndarray  # [labelled sequences, arrangements] 1 where each failed try is possible


class ClassicalDark(FactoredDark):
    """Implements `FactoredGame` for the games in which a player who fails tries again."""

    def make_payoffs(self) -> tuple[ProductPayoffs, ...]:
        products: list[list[Product]] = [[], []]
        targets: list[list[Ints]] = [[], []]
        for total in range(1, len(self._cells) + 1):
            ending = self.ending((total - 1) % 2, ((total + 1) // 2, total // 2))
            if ending is None:
                continue
            sides = [self._side(ending, player) for player in (0, 1)]
            for player in (0, 1):
                products[player].append(_product(ending, sides, player))
                targets[player].append(sides[player].sequences)
        sizes = [treeplex.legal.size for treeplex in self.treeplexes]
        return tuple(map(product_payoffs, (0, 1), sizes, products, targets))

    def _side(self, ending: Ending, player: int) -> _Side:
        orders = ending.orders[player]
        num_stones = orders.num_stones
        # [arrangements, labels] how many stones the player must have before a try there can fail
        earliest = np.full((len(orders.others), len(self._cells)), num_stones)
        turns = np.arange(orders.others.shape[1]) + 1 - player
        np.put_along_axis(earliest, orders.others, turns, axis=1)
        sequences = []
        fits = []
        for _, group in itertools.groupby(self._labelled(player, num_stones), len):
            tries = np.array(list(group))
            is_own = tries < num_stones
            is_possible = is_own | (earliest[:, tries] <= is_own.cumsum(axis=1))
            sequences.append(self.sequences(player, orders, tries))
            fits.append(is_possible.all(axis=2).T)
        return _Side(np.hstack(sequences), np.vstack(fits).astype(np.float32))

    def _labelled(self, player: int, num_stones: int) -> list[tuple[int, ...]]:
        """Returns each sequence of labels that ends with the last stone, shortest first."""
        other_cells = range(num_stones, len(self._cells))
        finished = []
        unfinished: list[tuple[tuple[int, ...], int]] = [((), 0)]  # with its number of stones
        for tries, placed in unfinished:
            if placed == num_stones:
                finished.append(tries)
                continue
            unfinished.append(((*tries, placed), placed + 1))
            if len(tries) - placed < placed + player:  # The other player has a stone left to find.
                unfinished += [((*tries, x), placed) for x in other_cells if x not in tries]
        return finished


def _product(ending: Ending, sides: list[_Side], player: int) -> Product:
    own, other = sides[player], sides[1 - player]
    own_shape, other_shape = ((len(x.sequences), x.fits.shape[1]) for x in (own, other))
    links = np.full(own_shape, np.prod(other_shape), np.int32)
    links.flat[ending.games[player]] = ending.games[1 - player]
    sign = 1 if player == ending.winner else -1
    return Product(other.sequences, other.fits, links, sign * own.fits.T)

"""Many games played side by side on the host, so that a policy is asked for whole batches."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
import pyspiel

from ospiel_ext.aliases import Numeric
from ospiel_ext.games import betting as bets
from ospiel_ext.games import dealing, hand_ranking
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.policies.batched import Batch
from ospiel_ext.ranges.spots import Spots, board_width
from ospiel_ext.trees.loading import chance_action
from ospiel_ext.trees.tree import Floats, Ints, Tree, first_children


class HostGames(Protocol):
    """n games, in which chance moves by itself."""

    def current_players(self) -> np.ndarray:
        """Lets chance move, and returns [n] who is next; negative where a game is over."""

    def decisions(self, games: np.ndarray, player: int) -> Batch:
        """Returns the player's decisions in some of the games."""

    def apply(self, games: np.ndarray, actions: np.ndarray) -> None:
        """Makes a move in each of some games."""

    def returns(self) -> np.ndarray:
        """Returns [n, P] the results, once all games are over."""


def turns(games: HostGames) -> Iterator[tuple[int, np.ndarray, Batch]]:
    """Yields a player, the games that wait for them, and those decisions, until all are over.

    The caller applies the player's actions before it asks for the next turn.
    """
    while (current := games.current_players()).max() >= 0:
        for player in range(current.max() + 1):
            if (own := np.flatnonzero(current == player)).size:
                yield player, own, games.decisions(own, player)


class PokerGames:
    """Hold'em as arrays."""

    def __init__(self, game: Holdem, count: int, rng: np.random.Generator) -> None:
        dealt = dealing.deal(rng, count, game.num_cards[-1], len(game.cards))
        self._rules, self._cards = game.rules, np.array(game.cards, np.int32)[dealt]
        self._num_hole, self._board_width = game.num_hole_cards, board_width(game)
        self._history, self._turn = np.full((count, game.max_game_length()), -1, np.int32), -1
        self._fields = np.array(game.rules.start(), np.int32)[:, None].repeat(count, axis=1)

    def current_players(self) -> np.ndarray:
        betting, self._turn = bets.Betting(*self._fields), self._turn + 1
        return np.where(self._rules.is_over(betting), TERMINAL, betting.player)

    def decisions(self, games: np.ndarray, player: int) -> Spots:
        *holes, board = np.split(self._cards[games], [self._num_hole, 2 * self._num_hole], axis=1)
        board = np.pad(board, [(0, 0), (0, self._board_width)])[:, : self._board_width]
        return Spots(holes[player], board, self._history[games])

    def apply(self, games: np.ndarray, actions: np.ndarray) -> None:
        betting, self._history[games, self._turn] = bets.Betting(*self._fields[:, games]), actions
        self._fields[:, games] = self._rules.apply(betting, actions, np)

    def returns(self) -> np.ndarray:
        showdown = hand_ranking.showdown(self._cards, np, self._num_hole)
        won = bets.winnings(bets.Betting(*self._fields), showdown, np)
        return np.stack([won, -won], axis=1)


class StateGames:
    """Any game, as pyspiel states."""

    def __init__(self, game: pyspiel.Game, count: int, rng: np.random.Generator) -> None:
        self._states = [game.new_initial_state() for _ in range(count)]
        self._chance, self._players = _ChanceNumbers(rng, count), np.zeros(count, int)

    def current_players(self) -> np.ndarray:
        for number in np.flatnonzero(self._players >= 0).tolist():
            state = self._states[number]
            while state.is_chance_node():
                state.apply_action(chance_action(state, self._chance.draw(number)))
            self._players[number] = TERMINAL if state.is_terminal() else state.current_player()
        return self._players

    def decisions(self, games: np.ndarray, player: int) -> list[pyspiel.State]:
        return [self._states[number] for number in games.tolist()]

    def apply(self, games: np.ndarray, actions: np.ndarray) -> None:
        for number, action in zip(games.tolist(), actions.tolist(), strict=True):
            self._states[number].apply_action(action)

    def returns(self) -> np.ndarray:
        return np.array([state.returns() for state in self._states])


class TreeGames:
    """An enumerated game. A decision is a stretch of the player's S, and an action its rank."""

    def __init__(self, tree: Tree, count: int, rng: np.random.Generator) -> None:
        self._tree, self._node = tree, np.zeros(count, int)
        self._first_child = first_children(tree.num_children)
        self._chance, self._totals = _ChanceNumbers(rng, count), running_totals(tree.probability)

    def current_players(self) -> np.ndarray:
        while (own := np.flatnonzero(self._tree.player[self._node] == CHANCE)).size:
            stretches = self._first_child[self._node[own]], self._tree.num_children[self._node[own]]
            self.apply(own, draw_ranks(self._totals, *stretches, self._chance.draw(own)))
        return self._tree.player[self._node]

    def decisions(self, games: np.ndarray, player: int) -> tuple[Ints, Ints]:
        tree, node = self._tree, self._node[games]
        return tree.information_states[player].offsets[tree.index[node]], tree.num_children[node]

    def apply(self, games: np.ndarray, actions: np.ndarray) -> None:
        self._node[games] = self._first_child[self._node[games]] + actions

    def returns(self) -> np.ndarray:
        return self._tree.returns[self._tree.index[self._node]]


def running_totals(probabilities: Floats) -> Floats:
    """Returns the sums of the first 0, 1, ... probabilities."""
    return np.append(0, np.cumsum(probabilities))


def draw_ranks(totals: Floats, start: Ints, length: Ints, uniform: Floats) -> Ints:
    """Returns [n] ranks, each drawn by the probabilities in a stretch of `running_totals`."""
    point = totals[start] + uniform * (totals[start + length] - totals[start])
    return np.minimum(totals.searchsorted(point, "right") - start, length) - 1


class _ChanceNumbers:
    """The uniform number of each game's n-th chance event, whatever the order of asking."""

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self._rng, self._table, self._events = rng, np.zeros((0, count)), np.zeros(count, int)

    def draw(self, games: Numeric) -> Numeric:
        events = self._events[games]
        self._events[games] += 1
        while len(self._table) <= events.max():
            more = self._rng.random((1 + len(self._table), self._table.shape[1]))
            self._table = np.vstack([self._table, more])
        return self._table[events, games]

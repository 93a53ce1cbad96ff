"""A game tree as NumPy arrays."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pyspiel
from numpy.typing import NDArray

from ospiel_ext import errors
from ospiel_ext.games.base import TERMINAL

Ints = NDArray[np.integer]
Floats = NDArray[np.floating]


def starts(counts: Ints) -> Ints:
    """Returns where each run begins when runs of these lengths are laid end to end."""
    return np.cumsum(counts) - counts


def first_children(num_children: Ints) -> Ints:
    """Returns [N] where each node's children begin, in a breadth-first listing."""
    return (1 + starts(num_children)).astype(np.int32)


def sequence_indices(indices: Ints, pairs: Ints) -> Ints:
    """Returns the indices in Q of pairs in S, where -1 stands for the empty sequence."""
    return np.append(indices, np.int32(0))[pairs]


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """Given the lengths of runs, returns each element's run, and its index within that run."""
    run = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    return run, np.arange(len(run), dtype=np.int32) - starts(counts).astype(np.int32)[run]


@dataclasses.dataclass(frozen=True, eq=False)
class InformationStates:
    """One player's information states and their legal actions, in listing order."""

    keys: Sequence[str]  # [I]
    num_actions: Ints  # [I]
    actions: Ints  # [S] OpenSpiel's action numbers

    @functools.cached_property
    def offsets(self) -> Ints:
        """[I] Where each information state's actions begin in S."""
        return starts(self.num_actions)

    @functools.cached_property
    def index(self) -> dict[str, int]:
        """Each key's index in I."""
        return {key: i for i, key in enumerate(self.keys)}

    def span(self, i: int) -> slice:
        """Returns the part of S that belongs to information state `i`."""
        return slice(self.offsets[i], self.offsets[i] + self.num_actions[i])

    def normalize(self, weights: Floats) -> Floats:
        """Returns [S] float64 probabilities in proportion to weights; uniform where all are 0."""
        weights = weights.astype(np.float64)
        totals = np.repeat(np.add.reduceat(weights, self.offsets), self.num_actions)
        uniform = np.repeat(1 / self.num_actions, self.num_actions)
        return np.divide(weights, totals, out=uniform, where=totals > 0)

    def find_in(self, other: "InformationStates", as_subset: bool = False) -> Ints | None:
        """Returns [S] each of our pairs' index in `other`, or None if the two differ as sets."""
        if len(other.keys) != len(self.keys) and not as_subset:
            return None
        rows = np.array([other.index.get(key, -1) for key in self.keys], dtype=np.int64)
        if (rows < 0).any() or not np.array_equal(other.num_actions[rows], self.num_actions):
            return None
        row, action_index = expand(self.num_actions)
        indices = other.offsets[rows[row]] + action_index
        return indices if np.array_equal(other.actions[indices], self.actions) else None


@dataclasses.dataclass(frozen=True, eq=False)
class Tree:
    """Every history of a game, breadth first, so that each node's children are adjacent."""

    player: Ints  # [N] who moves, or CHANCE, or TERMINAL
    num_children: Ints  # [N]
    index: Ints  # [N] a decision's index in its player's I, a terminal's in Z
    action: Ints  # [N] the action that leads here
    probability: Floats  # [N] that action's probability after a chance node, else 1
    returns: Floats  # [Z, P] including rewards paid before the end
    information_states: tuple[InformationStates, ...]  # [P]
    is_pruned: bool = False  # whether a chance outcome of probability 0 was left out

    def levels(self) -> Iterator[slice]:
        """Yields the nodes of each depth."""
        level = slice(0, 1)
        while level.start < level.stop:
            yield level
            level = slice(level.stop, level.stop + int(self.num_children[level].sum()))

    def sequences(self, player: int) -> tuple[Ints, Ints]:
        """Returns the player's last pair, or -1, before [I] each of their states and [Z] each end.

        Raises:
            UnsupportedGameError: if the player forgets something that they knew or did.
        """
        states = self.information_states[player]
        parents = np.full(len(states.keys), -2, np.int32)
        at_terminals = np.empty(len(self.returns), np.int32)
        last = np.array([-1], np.int32)
        for level in self.levels():
            index = self.index[level]
            is_acting = self.player[level] == player
            ended = self.player[level] == TERMINAL
            at_terminals[index[ended]] = last[ended]
            new = is_acting.copy()
            new[is_acting] = parents[index[is_acting]] == -2
            parents[index[new]] = last[new]
            forgetful = index[is_acting][parents[index[is_acting]] != last[is_acting]]
            if forgetful.size:
                raise errors.ImperfectRecallError(
                    f"The game has imperfect recall: player {player} reaches the information "
                    f"state {states.keys[forgetful[0]]!r} after different moves of their own. "
                    "CFR then need not converge, and a best response cannot be found state by "
                    "state. Use a form of the game whose information states keep all that the "
                    "player saw and did."
                )
            last[is_acting] = states.offsets[index[is_acting]]
            parent, action_index = expand(self.num_children[level])
            last = last[parent] + is_acting[parent] * action_index
        return parents, at_terminals

    def merges_only_transpositions(self) -> bool:
        """Returns whether players forget, but each information state has just one future.

        It is then a position that several orders of moves reach, and hides nothing that matters.
        """
        try:
            for player in range(len(self.information_states)):
                self.sequences(player)
        except errors.UnsupportedGameError:
            return self._has_one_future_each()
        return False

    def _has_one_future_each(self) -> bool:
        numbers: dict[object, int] = {}  # of the distinct futures
        of_state: dict[tuple[int, int], int] = {}
        futures = np.zeros(len(self.player), int)
        first = first_children(self.num_children)
        # Returns are compared with those of a node's first terminal, as past rewards may differ.
        base = np.zeros((len(self.player), self.returns.shape[1]))
        for node in reversed(range(len(self.player))):
            player = int(self.player[node])
            index = int(self.index[node])
            if player == TERMINAL:
                base[node] = self.returns[index]
                continue
            below = slice(first[node], first[node] + self.num_children[node])
            base[node] = base[below.start]
            gains = np.round(base[below] - base[node], 9) + 0.0
            facts = (x.tobytes() for x in (futures[below], self.probability[below], gains))
            future = futures[node] = numbers.setdefault((player, index, *facts), len(numbers) + 1)
            if player >= 0 and of_state.setdefault((player, index), future) != future:
                return False
        return True

    def chance_reach(self) -> Floats:
        """Returns [Z] the product of the chance probabilities on the way to each terminal."""
        at_terminals = np.empty(len(self.returns))
        reach = np.ones(1)
        for level in self.levels():
            reach *= self.probability[level]
            ended = self.player[level] == TERMINAL
            at_terminals[self.index[level][ended]] = reach[ended]
            reach = np.repeat(reach, self.num_children[level])
        return at_terminals

    def first_nodes(self) -> list[Ints]:
        """Returns for each player [I] the first node of each of their information states."""
        players = range(len(self.information_states))
        by_player = (np.flatnonzero(self.player == player) for player in players)
        return [nodes[np.unique(self.index[nodes], return_index=True)[1]] for nodes in by_player]

    def representatives(self, game: pyspiel.Game) -> Iterator[tuple[int, int, pyspiel.State]]:
        """Yields the player, the index in I and one history of every information state."""
        chosen = np.zeros(len(self.player), bool)
        chosen[np.concatenate(self.first_nodes())] = True
        for node, state in self.states(game, chosen):
            yield int(self.player[node]), int(self.index[node]), state

    def states(self, game: pyspiel.Game, chosen: np.ndarray) -> Iterator[tuple[int, pyspiel.State]]:
        """Yields the nodes that are marked in [N], each with its state."""
        needed = chosen.copy()
        for level, below in reversed(list(itertools.pairwise(self.levels()))):
            parent, _ = expand(self.num_children[level])
            needed[level.start + parent[needed[below]]] = True
        first_child = first_children(self.num_children)
        stack = [(0, game.new_initial_state())]
        while stack:
            node, state = stack.pop()
            for child in range(first_child[node], first_child[node] + self.num_children[node]):
                if needed[child]:
                    stack.append((child, state.child(int(self.action[child]))))
            if chosen[node]:
                yield node, state

"""Enumerates a game by its JAX rules, a whole depth of the tree at a time."""

import dataclasses
import functools
from typing import Any, ClassVar

import numpy as np
import pyspiel

from ospiel_ext.core import limits
from ospiel_ext.envs.numpy_envs import rows_of
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.jax_games import faults, stepping
from ospiel_ext.jax_games.batches import JaxDecisions
from ospiel_ext.jax_games.checked import CheckedRules, Situation
from ospiel_ext.trees.compiled import CompiledGame, compile_tree
from ospiel_ext.trees.tree import Floats, InformationStates, Ints, Tree, expand

_ESTIMATE_MARGIN = 100
_ROWS_AT_ONCE = 2**16  # Their table of possible moves is the largest array of an enumeration.


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompiledJaxGame(CompiledGame):
    """An enumerated game whose decisions and tensors come from its rules, in batches."""

    rules: CheckedRules
    has_batched_tensors: ClassVar[bool] = True

    def decisions(self) -> list[Any]:
        return [self._decisions_at(nodes) for nodes in self.tree.first_nodes()]

    def tensors_at(self, nodes: Ints, player: int) -> Floats:
        return stepping.tensors(self.rules, self._decisions_at(nodes).states, player)

    @functools.cached_property
    def _parents(self) -> Ints:
        return np.append(0, expand(self.tree.num_children)[0])

    def _decisions_at(self, nodes: Ints) -> JaxDecisions:
        backwards = [np.full(len(nodes), -1)]
        while nodes.any():
            backwards.append(np.where(nodes > 0, self.tree.action[nodes], -1))
            nodes = self._parents[nodes]
        histories = np.stack(backwards[::-1], axis=1)
        return JaxDecisions(stepping.replayed(self.rules, histories).state, histories)


def compile_rules(game: pyspiel.Game, rules: CheckedRules, max_nodes: int) -> CompiledJaxGame:
    """Returns the game as arrays, or refuses one of more than `max_nodes` histories."""
    if faults.try_out(rules) > _ESTIMATE_MARGIN * max_nodes:
        raise limits.too_large(game, max_nodes)
    return CompiledJaxGame(**vars(compile_tree(game, _tree(game, rules, max_nodes))), rules=rules)


def _tree(game: pyspiel.Game, rules: CheckedRules, max_nodes: int) -> Tree:
    known = faults.KnownStates(rules)
    level = stepping.first_situations(rules, 1)
    last_moves = np.full((1, rules.game.num_players), -1)  # each player's, on the way to each node
    num_decisions = np.zeros(1, np.int32)
    # These have an array for each depth.
    players: list[Ints] = []
    counts: list[Ints] = []
    indices: list[Ints] = []
    returns: list[Floats] = []
    actions: list[Ints] = [np.zeros(1, np.int32)]
    probabilities: list[Floats] = [np.ones(1)]
    while len(level.player):
        parent, action, probability = _edges(game, rules, level, max_nodes, sum(map(len, actions)))
        index = np.zeros(len(level.player), np.int32)
        is_over = level.player == TERMINAL
        index[is_over] = sum(map(len, returns)) + np.arange(is_over.sum())
        for player in range(rules.game.num_players):
            nodes = np.flatnonzero(level.player == player)
            index[nodes] = known.numbers(player, rows_of(level, nodes), last_moves[nodes, player])
        players.append(level.player.astype(np.int16))
        counts.append(np.bincount(parent, minlength=len(index)).astype(np.int32))
        indices.append(index)
        returns.append(level.returns[is_over].astype(np.float64))
        actions.append(action)
        probabilities.append(probability)

        mover = level.player[parent]
        chosen = np.flatnonzero(mover != CHANCE)
        last_moves = last_moves[parent]
        moves = index[parent].astype(np.int64) * rules.game.num_actions + action
        last_moves[chosen, mover[chosen]] = moves[chosen]
        num_decisions = num_decisions[parent] + (mover != CHANCE)
        faults.check_lengths(rules, num_decisions, len(players))
        level = stepping.advanced(rules, rows_of(level.state, parent), action)
    return Tree(
        player=np.concatenate(players),
        num_children=np.concatenate(counts),
        index=np.concatenate(indices),
        action=np.concatenate(actions),
        probability=np.concatenate(probabilities),
        returns=np.concatenate(returns),
        information_states=tuple(
            _information_states(rules, known, player) for player in range(rules.game.num_players)
        ),
    )


def _edges(
    game: pyspiel.Game, rules: CheckedRules, level: Situation, max_nodes: int, num_nodes: int
) -> tuple[Ints, Ints, Floats]:
    """Returns the parent, the action and the probability of each node of the next depth."""
    parts = []
    for first in range(0, len(level.player), _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(level.player)))
        moves = faults.moves_of(rules, rows_of(level, rows))
        row, action = np.nonzero(moves)
        if (num_nodes := num_nodes + len(row)) > max_nodes:
            raise limits.too_large(game, max_nodes)
        parts.append((first + row, action.astype(np.int32), moves[row, action]))
    parents, actions, probabilities = map(np.concatenate, zip(*parts, strict=True))
    return parents, actions, probabilities


def _information_states(
    rules: CheckedRules, known: faults.KnownStates, player: int
) -> InformationStates:
    names = [rules.game.key_name(key, player) for key in known.keys(player).tolist()]
    if len(set(names)) < len(names):
        raise rules.fault("key_name", f"gives two of player {player}'s keys the same name")
    legal = known.legal[player]
    return InformationStates(
        names, legal.sum(axis=1, dtype=np.int32), np.nonzero(legal)[1].astype(np.int32)
    )

"""Turns any pyspiel game into a `Tree` by visiting each of its states once."""

import array
import collections
import itertools
import random
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.inspection import possible_moves
from ospiel_ext.trees.information import (
    KeyFunction,
    has_perfect_information,
    history_key,
    key_function,
)
from ospiel_ext.trees.loading import (
    acting_player,
    chance_outcomes,
    check_replays,
    draws_its_own_chance,
)
from ospiel_ext.trees.tree import InformationStates, Tree

_BEAM_WIDTH = 100
_MAX_EDGES = 500
# The estimate of a game's size is noisy, so a game is refused early only if the estimate exceeds
# the limit by this factor. The walk itself counts exactly.
_ESTIMATE_MARGIN = 2.0


def estimate_nodes(game: pyspiel.Game, stop_above: float) -> float:
    """Estimates the number of histories without bias, from a weighted random beam at each depth.

    States with different numbers of actions are thinned apart, as their subtrees differ most.
    """
    rng = random.Random(0)

    def thin(items: list[tuple[Any, float]], size: int) -> list[tuple[Any, float]]:
        if len(items) <= size:
            return items
        things, weights = zip(*items, strict=True)
        weight = sum(weights) / size
        return [(thing, weight) for thing in rng.choices(things, weights, k=size)]

    root = game.new_initial_state()
    beam = [((root, len(possible_moves(root))), 1.0)]
    total = 1.0
    while beam:
        # A state can have millions of actions, so only their number is kept.
        total += sum(weight * count for (_, count), weight in beam)
        if total > stop_above:
            break
        strata = collections.defaultdict(list)
        for state, ranks, weight in _some_edges(beam, rng):
            moves = possible_moves(state)
            for child in (state.child(moves[rank]) for rank in ranks):
                count = len(possible_moves(child))
                strata[count].append(((child, count), weight))
            if total + _edges_below(strata) > stop_above:
                return total + _edges_below(strata)
        share = 1 + _BEAM_WIDTH // max(len(strata), 1)
        beam = [item for stratum in strata.values() for item in thin(stratum, share)]
    return total


def _some_edges(
    beam: list[tuple[Any, float]], rng: random.Random
) -> list[tuple[pyspiel.State, Sequence[int], float]]:
    """Returns states of the beam, the ranks of the moves to follow there, and each one's weight."""
    if sum(count for (_, count), _ in beam) <= _MAX_EDGES:
        return [(state, range(count), weight) for (state, count), weight in beam]
    weights = [weight * count for (_, count), weight in beam]
    draws = collections.Counter(rng.choices(range(len(beam)), weights, k=_MAX_EDGES))
    chosen = ((*beam[number][0], times) for number, times in draws.items())
    weight = sum(weights) / _MAX_EDGES
    return [(state, rng.choices(range(count), k=times), weight) for state, count, times in chosen]


def _edges_below(strata: dict[int, list[tuple[Any, float]]]) -> float:
    return sum(count * weight for count, items in strata.items() for _, weight in items)


def walk(game: pyspiel.Game, max_nodes: int, impossible_outcomes: bool = False) -> Tree:
    """Returns the tree of a turn-based game, or refuses one of more than `max_nodes` histories.

    Chance outcomes of probability 0 are left out, unless `impossible_outcomes` are wanted.
    """
    most = _ESTIMATE_MARGIN * max_nodes
    if _is_far_larger(game, max_nodes) or estimate_nodes(game, most) > most:
        raise limits.too_large(game, max_nodes)
    tree = _walk(game, max_nodes, key_function(game), impossible_outcomes)
    check_replays(game, 4)
    if game.get_type().chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        _check_same(game, tree, _walk(game, max_nodes, key_function(game), impossible_outcomes))
    if has_perfect_information(game) and tree.merges_only_transpositions():
        return _walk(game, max_nodes, history_key, impossible_outcomes)
    return tree


def _check_same(game: pyspiel.Game, first: Tree, second: Tree) -> None:
    """Refuses a game that samples its own chance events, if two whole walks of the game differ."""
    names = "player", "num_children", "index", "action", "probability", "returns"
    if not all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names):
        raise draws_its_own_chance(game)


def _is_far_larger(game: pyspiel.Game, max_nodes: int) -> bool:
    """Whether the product of the choices along each of four random games is 100 times the limit.

    That product's mean is the number of terminals, so the chance of a wrong yes is under 1e-8.
    """
    rng = random.Random(0)
    for _ in range(4):
        state = game.new_initial_state()
        product = 1
        while product <= 100 * max_nodes:
            if not (moves := possible_moves(state)):
                return False
            state.apply_action(rng.choice(moves))
            product *= len(moves)
    return True


def _walk(game: pyspiel.Game, max_nodes: int, key_of: KeyFunction, impossible: bool) -> Tree:
    depths, players, counts, indices, actions = (array.array("i") for _ in range(5))
    probabilities = array.array("d")
    returns = array.array("d")
    known: list[dict[str, int]] = [{} for _ in range(game.num_players())]
    legal: list[list[list[int]]] = [[] for _ in known]
    num_terminals = 0
    is_pruned = False
    # Depth first, on our own stack: few states are alive at once, and depth is no limit.
    stack = [(None, 0, 1.0, 0)]
    while stack:
        parent, action, probability, depth = stack.pop()
        state = game.new_initial_state() if parent is None else parent.child(action)
        if state.is_terminal():
            player = TERMINAL
            outcomes = []
            index = num_terminals
            num_terminals += 1
            returns.extend(state.returns())
        elif state.is_chance_node():
            player = CHANCE
            listed = chance_outcomes(state)
            index = 0
            outcomes = [outcome for outcome in listed if impossible or outcome[1] > 0]
            is_pruned |= len(outcomes) < len(listed)
        else:
            player = acting_player(state)
            moves = state.legal_actions()
            index = known[player].setdefault(key_of(state, player), len(legal[player]))
            if index == len(legal[player]):
                legal[player].append(moves)
            if not moves or moves != legal[player][index]:
                raise errors.UnsupportedGameError(
                    f"The legal actions after the history {state.history()} are {moves}, and "
                    f"{legal[player][index]} elsewhere in the information state "
                    f"{key_of(state, player)!r}. A player needs at least one legal action, and "
                    "must be able to tell which they are; correct the game."
                )
            outcomes = [(move, 1.0) for move in moves]
        depths.append(depth)
        players.append(player)
        counts.append(len(outcomes))
        indices.append(index)
        actions.append(action)
        probabilities.append(probability)
        for move, chance in reversed(outcomes):
            stack.append((state, move, chance, depth + 1))
        if len(depths) + len(stack) > max_nodes:
            raise limits.too_large(game, max_nodes)

    if not np.isfinite(returns).all():
        raise errors.UnsupportedGameError(f"{game} has returns that are not finite; correct it.")
    order = np.argsort(depths, kind="stable")
    return Tree(
        player=np.asarray(players, np.int16)[order],
        num_children=np.asarray(counts)[order],
        index=np.asarray(indices)[order],
        action=np.asarray(actions)[order],
        probability=np.asarray(probabilities)[order],
        returns=np.asarray(returns).reshape(num_terminals, len(known)),
        information_states=tuple(
            InformationStates(
                keys=list(keys),
                num_actions=np.fromiter(map(len, rows), np.int32),
                actions=np.fromiter(itertools.chain.from_iterable(rows), np.int32),
            )
            for keys, rows in zip(known, legal, strict=True)
        ),
        is_pruned=is_pruned,
    )

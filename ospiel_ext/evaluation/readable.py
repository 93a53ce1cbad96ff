"""A policy as rows for people to read."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from ospiel_ext.compiled import CompiledGame
from ospiel_ext.evaluation.host_games import StateGames, turns
from ospiel_ext.evaluation.tabulation import tabulate
from ospiel_ext.games.starting_hands import NUM_CLASSES
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.batched import batch_of, draw_actions
from ospiel_ext.trees.information import key_function


class Row(NamedTuple):
    """One information state."""

    player: int
    state: str
    actions: list[int]
    names: list[str]
    probabilities: list[float]


def all_rows(compiled: CompiledGame, policy: PolicyLike) -> Iterator[Row]:
    """Yields every information state, player by player."""
    tables, names = tabulate(compiled, policy), _action_names(compiled)
    for player, states in enumerate(compiled.information_states):
        for i, key in enumerate(states.keys):
            actions, row = (x[states.span(i)].tolist() for x in (states.actions, tables[player]))
            yield Row(player, key, actions, names[player][i], row)


def rows_in_play(game: pyspiel.Game, policy: PolicyLike, count: int) -> list[Row]:
    """Returns up to `count` information states that the policy meets in play against itself."""
    key_of, rng = key_function(game), np.random.default_rng(0)
    playing = players.batched(policy, game)
    games = StateGames(game, max(1, count // min(game.max_game_length(), 20)), rng)
    rows: dict[tuple[int, str], Row] = {}
    for player, own, states in turns(games):
        table = playing.probabilities(batch_of(game, states), player)
        for state, row in zip(states, table, strict=True):
            key, legal = key_of(state, player), state.legal_actions()
            rows[player, key] = Row(player, key, legal, _names(state), row[legal].tolist())
        if len(rows) >= count:
            break
        games.apply(own, draw_actions(table, rng.random(len(own))))
    return list(rows.values())[:count]


def _names(state: pyspiel.State) -> list[str]:
    return [state.action_to_string(state.current_player(), a) for a in state.legal_actions()]


def _action_names(compiled: CompiledGame) -> list[list[list[str]]]:
    """For each player and information state, its actions in words."""
    game = compiled.game
    names: list[list[Any]] = [[None] * len(states.keys) for states in compiled.information_states]
    if (public := compiled.betting_tree) is None:
        for player, index, state in compiled.representatives():
            names[player][index] = _names(state)
        return names
    for player, own in enumerate(names):
        for i, node in enumerate(np.flatnonzero(public.player == player)):
            hand = public.hands[node]
            words = [game.name_action(hand, player, action) for action in game.moves(hand)]
            own[i * NUM_CLASSES : (i + 1) * NUM_CLASSES] = [words] * NUM_CLASSES
    return names

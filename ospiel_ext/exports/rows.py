"""A policy as rows for people to read, and the way from edited rows back to a policy."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.envs.numpy_envs import PyspielEnvironment, rows_of
from ospiel_ext.evaluation.action_values import tree_values
from ospiel_ext.games.forms import forms_of
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batches import batches_of, draw_actions
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.trees.compiled import ListedGame, compile_game
from ospiel_ext.trees.information import key_function
from ospiel_ext.trees.tree import Floats, InformationStates


class Row(NamedTuple):
    """One information state. The lists have an entry for each legal action."""

    player: int
    state: str
    actions: list[int]
    names: list[str]
    probabilities: list[float]
    reach: float = math.nan
    values: Sequence[float] = ()


class Listing:
    """Lists a game's information states as text. This base class is for an enumerated game."""

    def __init__(self, compiled: ListedGame) -> None:
        self.compiled = compiled

    def rows(self, policy: PolicyLike, boards: Sequence[str] | None = None) -> Iterator[Row]:
        """Yields every state with its reach and action values. `boards` is for hold'em."""
        self._refuse_boards(boards)
        tables = tabulate(self.compiled, policy)
        return table_rows(self.compiled, tables, tree_values(self.compiled.tree, tables))

    def num_actions(self, boards: Sequence[str] | None) -> int:
        """Returns about how many pairs of a state and an action `rows` has."""
        return sum(len(states.actions) for states in self.compiled.information_states)

    def states_in_file(self, keys: Sequence[str]) -> Sequence[InformationStates]:
        """Returns each player's states that a file with these keys must or may have."""
        return self.compiled.information_states

    def policy(self, keys: Sequence[str], tables: Sequence[Floats], path: PathLike) -> JointPolicy:
        """Returns the policy with each player's [S] probabilities for `states_in_file`."""
        return proportional_policy(self.compiled, tables)

    def _refuse_boards(self, boards: Sequence[str] | None) -> None:
        if boards is not None:
            raise errors.InvalidArgumentError(
                f"boards are for hold'em with several rounds, not {self.compiled.game}. Leave "
                "them out."
            )


def listing_of(game: pyspiel.Game) -> Listing:
    """Returns the listing of a game, or raises if the game is too large to have one."""
    game = forms_of(game).native_if_large()
    return forms_of(game).listing() or Listing(compile_game(game))


def table_rows(
    compiled: ListedGame, tables: Sequence[Floats], valued: Sequence[tuple[Floats, Floats]] = ()
) -> Iterator[Row]:
    """Yields a row for each state, given [S] probabilities and any [I] reach and [S] values."""
    names = compiled.action_names()
    for player, states in enumerate(compiled.information_states):
        for index, key in enumerate(states.keys):
            span = states.span(index)
            actions = states.actions[span].tolist()
            row = Row(player, key, actions, names[player][index], tables[player][span].tolist())
            if valued:
                reach, values = valued[player]
                row = row._replace(reach=reach[index], values=values[span].tolist())
            yield row


def rows_in_play(game: pyspiel.Game, policy: PolicyLike, count: int) -> list[Row]:
    """Returns up to `count` information states that the policy meets in play against itself."""
    key_of = key_function(game)
    playing = players.batched(policy, game)
    rng = np.random.default_rng(0)
    env = PyspielEnvironment(game)
    num_games = max(1, count // min(game.max_game_length(), 20))
    states = env.reset(np.random.SeedSequence(1), np.arange(num_games))
    rows: dict[tuple[int, str], Row] = {}
    while len(rows) < count and (player := int(env.player(states).max())) >= 0:
        games = np.flatnonzero(env.player(states) == player)
        decisions = env.observe(rows_of(states, games))
        table = playing.probabilities(batches_of(game).of_states(decisions), player)
        for state, probabilities in zip(decisions, table, strict=True):
            key = key_of(state, player)
            legal = state.legal_actions()
            names = [state.action_to_string(player, action) for action in legal]
            rows[player, key] = Row(player, key, legal, names, probabilities[legal].tolist())
        actions = np.full(num_games, -1)
        actions[games] = draw_actions(table, rng.random(len(games)))
        states = env.step(None, states, actions)
    return list(rows.values())[:count]

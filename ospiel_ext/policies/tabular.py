"""A policy that is a table of information states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.game_files.records import header_of
from ospiel_ext.policies.asking import TOLERANCE, as_turn_based
from ospiel_ext.policies.base import StateByStatePolicy, distribution
from ospiel_ext.storage import state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.compiled import ListedGame
from ospiel_ext.trees.information import information_state_key, key_function, tells_more
from ospiel_ext.trees.loading import TURN_BASED_WRAPPER, is_impossible, is_simultaneous
from ospiel_ext.trees.tree import Floats, InformationStates


class TablePolicy(StateByStatePolicy):
    """An OpenSpiel policy for all players. Unlike `TabularPolicy`, making one walks no tree.

    Attributes:
        states: each player's information states.
        tables: each player's [S] probabilities.
    """

    def __init__(
        self, game: pyspiel.Game, states: Sequence[InformationStates], tables: Sequence[Floats]
    ) -> None:
        super().__init__(game)
        self.states = tuple(states)
        self.tables = tuple(tables)
        self._is_converted = game.get_type().short_name == TURN_BASED_WRAPPER

    def _distribution(self, state: pyspiel.State, player: int) -> dict[int, float]:
        states = self.states[player]
        key = self._key(state, player)
        if key in states.index:
            span = states.span(states.index[key])
            return distribution(states.actions[span].tolist(), self.tables[player][span])
        turn = as_turn_based(state, player) if is_simultaneous(state.get_game()) else state
        if is_impossible(turn):  # OpenSpiel's algorithms also ask behind outcomes of probability 0.
            legal = turn.legal_actions()
            return dict.fromkeys(legal, 1 / len(legal))
        raise errors.InvalidArgumentError(
            f"The policy has no information state {key!r} for player {player}. It is for "
            f"{self.game}; use it on that game's states."
        )

    def _key(self, state: pyspiel.State, player: int) -> str:
        """Returns the state's key. The state may be of the simultaneous original."""
        key_of = key_function(self.game, self.states[player].keys)
        if not self._is_converted or isinstance(state, pyspiel.TurnBasedSimultaneousState):
            return key_of(state, player)
        # The turn-based conversion only adds a first line to the key.
        if key_of is information_state_key:
            return f"Current player: {player}\n{key_of(state, player)}"
        return key_of(as_turn_based(state, player), player)

    def _archive(self) -> Archive:
        header = {**header_of(self.game), "representation": "table"}
        return Archive(header, state_tables.encode(self.states, {"probabilities": self.tables}))

    def _tells_more_than_strings(self) -> bool:
        return any(tells_more(states.keys) for states in self.states)

    def _arguments(self) -> tuple[Any, ...]:
        return self.states, self.tables


def read_table(saved: Archive, game: pyspiel.Game) -> TablePolicy:
    """Returns the table in a policy file."""
    players = range(game.num_players())
    information_states = [state_tables.decode_states(saved, player) for player in players]
    tables = [state_tables.decode_column(saved, player, "probabilities") for player in players]
    for states, table in zip(information_states, tables, strict=True):
        totals = np.add.reduceat(table, states.offsets)
        if (table < -TOLERANCE).any() or (abs(totals - 1) > TOLERANCE).any():
            raise ValueError("its probabilities do not sum to 1")
    return TablePolicy(game, information_states, tables)


def proportional_policy(compiled: ListedGame, weights: Sequence[Floats]) -> TablePolicy:
    """Returns the policy that is in proportion to each player's non-negative [S] weights."""
    by_player = zip(compiled.information_states, weights, strict=True)
    tables = [states.normalize(of_player) for states, of_player in by_player]
    return TablePolicy(compiled.game, compiled.information_states, tables)

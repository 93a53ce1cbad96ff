"""A policy that is a table of information states."""

from collections.abc import Sequence
from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.games.capabilities import plays_by_class
from ospiel_ext.policies import richer
from ospiel_ext.policies.asking import as_turn_based
from ospiel_ext.policies.base import JointPolicy, distribution
from ospiel_ext.policies.translated import TranslatedPolicy
from ospiel_ext.trees.information import information_state_key, key_function, tells_more
from ospiel_ext.trees.loading import TURN_BASED_WRAPPER, is_impossible, is_simultaneous
from ospiel_ext.trees.tree import Floats, InformationStates


class TablePolicy(JointPolicy):
    """An OpenSpiel policy for all players. Unlike `TabularPolicy`, making one walks no tree."""

    def __init__(
        self,
        game: pyspiel.Game,
        information_states: Sequence[InformationStates],
        probabilities: Sequence[Floats],
    ) -> None:
        """`probabilities` holds [S] numbers for each player."""
        super().__init__(game)
        self._information_states = tuple(information_states)
        self._probabilities = tuple(probabilities)
        self._converted = game.get_type().short_name == TURN_BASED_WRAPPER
        self._translated: TranslatedPolicy | None = None

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """Returns each legal action's probability, or nothing for a player who is not to move.

        The policy of a converted game also answers for states of the simultaneous original.
        """
        simultaneous = state.is_simultaneous_node()
        if simultaneous and player_id is None:
            raise errors.InvalidArgumentError("Players move at once here; pass player_id.")
        player = state.current_player() if player_id is None else player_id
        if player < 0 or not (simultaneous or player == state.current_player()):
            return {}
        if simultaneous and not state.legal_actions(player):
            return {}
        played = state.get_game()
        if richer.needs_translation(self, played):
            return richer.for_game(self, played).action_probabilities(state)
        if plays_by_class(self.game) and getattr(played, "rules", 0) != self.game.rules:
            return translated(self).action_probabilities(state)
        states = self._information_states[player]
        key_of = key_function(self.game, states.keys)
        if not self._converted or isinstance(state, pyspiel.TurnBasedSimultaneousState):
            key = key_of(state, player)
        elif key_of is information_state_key:  # It needs no replay.
            key = f"Current player: {player}\n{key_of(state, player)}"
        else:
            key = key_of(as_turn_based(state, player), player)
        if key not in states.index:
            turn = as_turn_based(state, player) if is_simultaneous(played) else state
            if is_impossible(turn):  # OpenSpiel's own algorithms ask there too.
                return dict.fromkeys(legal := turn.legal_actions(), 1 / len(legal))
            raise errors.InvalidArgumentError(
                f"The policy has no information state {key!r} for player {player}. It is for "
                f"{self.game}; use it on that game's states."
            )
        span = states.span(states.index[key])
        actions, probabilities = states.actions[span], self._probabilities[player][span]
        return distribution(actions.tolist(), probabilities)

    def _tells_more_than_strings(self) -> bool:
        return any(tells_more(states.keys) for states in self._information_states)

    def _arguments(self) -> tuple[Any, ...]:
        return contents(self)


def contents(table: TablePolicy) -> tuple[tuple[InformationStates, ...], tuple[Floats, ...]]:
    """Returns each player's information states and [S] probabilities."""
    return table._information_states, table._probabilities


def translated(table: TablePolicy) -> TranslatedPolicy:
    """Returns a table for preflop hold'em as a policy that answers any bet, in batches."""
    if table._translated is None:
        table._translated = TranslatedPolicy(table.game, *contents(table))
    return table._translated


def proportional_policy(compiled: CompiledGame, weights: Sequence[Floats]) -> TablePolicy:
    """Returns the policy in proportion to each player's non-negative [S] weights."""
    states = compiled.information_states
    tables = [own.normalize(weight) for own, weight in zip(states, weights, strict=True)]
    return TablePolicy(compiled.game, states, tables)

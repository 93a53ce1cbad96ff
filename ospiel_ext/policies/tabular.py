"""A policy that is a table of information states."""

from collections.abc import Sequence

import pyspiel
from open_spiel.python import policy

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.games.capabilities import plays_by_class
from ospiel_ext.policies.translated import TranslatedPolicy
from ospiel_ext.trees.information import key_function
from ospiel_ext.trees.loading import TURN_BASED_WRAPPER
from ospiel_ext.trees.tree import Floats, InformationStates


class TablePolicy(policy.Policy):
    """An OpenSpiel policy for all players. Unlike `TabularPolicy`, making one walks no tree."""

    def __init__(
        self,
        game: pyspiel.Game,
        information_states: Sequence[InformationStates],
        probabilities: Sequence[Floats],
    ) -> None:
        """`probabilities` holds [S] numbers for each player."""
        super().__init__(game, list(range(game.num_players())))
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
        played = state.get_game()
        if plays_by_class(self.game) and getattr(played, "rules", 0) != self.game.rules:
            return translated(self).action_probabilities(state)
        key = key_function(self.game)(state, player)
        if self._converted and not isinstance(state, pyspiel.TurnBasedSimultaneousState):
            key = f"Current player: {player}\n{key}"
        states = self._information_states[player]
        if key not in states.index:
            raise errors.InvalidArgumentError(
                f"The policy has no information state {key!r} for player {player}. It is for "
                f"{self.game}; use it on that game's states."
            )
        span = states.span(states.index[key])
        actions, probabilities = states.actions[span], self._probabilities[player][span]
        return dict(zip(actions.tolist(), probabilities.tolist(), strict=True))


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

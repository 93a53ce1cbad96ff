"""The contract of all our policies: answer a batch of decisions, and write yourself to a file."""

import abc
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
import pyspiel
from open_spiel.python import policy

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.game_files.pickling import PickledGame
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.identity import is_same_game, name_beside
from ospiel_ext.policies.asking import as_turn_based, checked_row
from ospiel_ext.policies.batches import Batch, batches_of
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.loading import is_simultaneous, turn_based


class JointPolicy(policy.Policy, abc.ABC):
    """An OpenSpiel policy for all players, which pickles and copies exactly.

    It may be a mixture, of which one member is drawn for a whole game.
    """

    weights: np.ndarray = np.ones(1)  # [members] the chance of each member
    # False for a policy that looks at one state at a time. Such a policy is far slower, and in
    # hold'em it need not treat equivalent suits alike.
    answers_in_batches = True
    is_network = False  # whether a file holds its parameters, and not a table of its play

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(game, list(range(game.num_players())))

    @abc.abstractmethod
    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        """Returns [n, distinct actions] float64 probabilities at a player's decisions."""

    def to_archive(self, game: pyspiel.Game | None) -> Archive | None:
        """Returns the contents of its file, or None if it must be saved as a table of its play.

        Args:
            game: the game that the user wants it saved for, if they named one.
        """
        is_own_game = game is None or is_same_game(turn_based(game), self.game)
        return self._archive() if is_own_game else None

    def restricted(self, members: Sequence[int]) -> "JointPolicy":
        """Returns the even mixture of these members."""
        return self

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """Returns each legal action's probability, or nothing for a player who is not to move.

        The policy of a converted game also answers for states of the simultaneous original.
        """
        player = state.current_player() if player_id is None else player_id
        if state.is_simultaneous_node():
            if player_id is None:
                raise errors.InvalidArgumentError("Players move at once here; pass player_id.")
            if player < 0 or not state.legal_actions(player):
                return {}
        elif player < 0 or player != state.current_player():
            return {}
        translated = forms_of(state.get_game()).translated(self)
        if translated is not self:
            return translated.action_probabilities(state)
        return self._distribution(state, player)

    def to_tabular(self, states: Any = None, *, allow_loss: bool = False) -> policy.TabularPolicy:
        """Returns OpenSpiel's table, which has one row for each information-state string.

        Args:
            states: as for OpenSpiel's method.
            allow_loss: whether to convert even where the strings forget something that this policy
                plays by. One of the rows that share a string is then kept.
        """
        if self._tells_more_than_strings() and not allow_loss:
            raise errors.UnsupportedGameError(
                f"The information-state strings of {self.game} forget part of the past, so a "
                "TabularPolicy would merge states that this policy plays differently, and be more "
                "exploitable. Use the policy as it is, or call to_tabular(allow_loss=True)."
            )
        return super().to_tabular(states)

    def __reduce__(self) -> tuple[Any, ...]:
        # Arrays are pickled from NumPy, since JAX would unpickle float64 as float32.
        return type(self), (PickledGame(self.game), *jax.device_get(self._arguments()))

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__ = dict(vars(self))
        return other

    def _distribution(self, state: pyspiel.State, player: int) -> dict[int, float]:
        """Returns the probabilities of a player who is to move, from a batch of one decision."""
        if is_simultaneous(state.get_game()):
            state = as_turn_based(state, player)
        check_playable(self.game, state.get_game())
        (row,) = self.probabilities(batches_of(self.game).of_states([state]), player)
        actions = state.legal_actions()
        return distribution(actions, row[actions])

    def _archive(self) -> Archive | None:
        """Returns the contents of its file, for its own game."""
        return None

    def _tells_more_than_strings(self) -> bool:
        """Returns whether the policy may play differently in two states with the same string."""
        return False

    def _arguments(self) -> tuple[Any, ...]:
        """Returns what the constructor takes after the game."""
        return ()


class StateByStatePolicy(JointPolicy):
    """A policy that answers a batch by looking at each of its states in turn."""

    answers_in_batches = False

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        states = batches_of(self.game).states(batch, player)
        table = np.zeros((len(states), self.game.num_distinct_actions()))
        for row, state in zip(table, states, strict=True):
            actions = state.legal_actions()
            row[actions] = np.maximum(checked_row(self._asked(), state, actions), 0)
        return table

    @abc.abstractmethod
    def _distribution(self, state: pyspiel.State, player: int) -> dict[int, float]: ...

    def _asked(self) -> policy.Policy:
        """Returns the policy that `probabilities` asks about each state."""
        return self


def check_playable(trained: pyspiel.Game, played: pyspiel.Game) -> None:
    """Raises unless a policy for the `trained` game answers the other game's states by itself."""
    if not forms_of(played).is_playable_by(trained):
        raise errors.InvalidArgumentError(
            f"The policy is for {trained}, not {name_beside(played, str(trained))}. Use it with "
            "its own game or, in two-player poker, with the same game and more bet sizes."
        )


def distribution(actions: Sequence[int], probabilities: Numeric) -> dict[int, float]:
    """Returns probabilities by action, rescaled since `pyspiel.sample_action` refuses rounding."""
    row = np.asarray(probabilities, np.float64)
    if abs(row.sum() - 1) > 1e-12:
        row = row / row.sum()
    return dict(zip(actions, row.tolist(), strict=True))

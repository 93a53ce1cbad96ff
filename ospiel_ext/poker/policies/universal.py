"""Wrappers that carry a policy between a `universal_poker` game and its native game."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext.poker.compiled import native_if_large
from ospiel_ext.poker.games.capabilities import has_spots
from ospiel_ext.poker.games.state_names import forgets_the_boards_order
from ospiel_ext.poker.games.universal.game import Native
from ospiel_ext.poker.policies import richer
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike, require_policy
from ospiel_ext.policies.base import JointPolicy, StateByStatePolicy, check_playable
from ospiel_ext.policies.batches import Batch, batches_of
from ospiel_ext.policies.files import archive_of
from ospiel_ext.storage.archive import Archive


class UniversalPolicy(JointPolicy):
    """Answers for the states of a `universal_poker` game, by a policy for its native game."""

    def __init__(self, game: pyspiel.Game, native: PolicyLike) -> None:
        super().__init__(game)
        self.native = native
        self._batched = players.batched(native, native.game)
        self.weights = self._batched.weights

    def restricted(self, members: Sequence[int]) -> JointPolicy:
        if len(self.weights) == 1:
            return self
        return UniversalPolicy(self.game, self._batched.restricted(members))

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        game = self.native.game
        if has_spots(game):
            return self._batched.probabilities(batches_of(game).of_states(batch), player)
        # OpenSpiel's algorithms also ask about hands that are never dealt. Those play at random.
        table = players.RandomPlay(self.game).probabilities(batch, player)
        states = list(map(game.native_state, batch))
        rows = [row for row, state in enumerate(states) if state is not None]
        table[rows] = self._batched.probabilities([states[row] for row in rows], player)
        return table

    def to_archive(self, game: pyspiel.Game | None) -> Archive:
        check_playable(self.game, game or self.game)
        return archive_of(self.native, None)

    def _tells_more_than_strings(self) -> bool:
        return forgets_the_boards_order(self.game)

    def _arguments(self) -> tuple[Any, ...]:
        return (self.native,)


class _OfTheOriginal(StateByStatePolicy):
    """Answers for a native game's states, by any policy for the original game."""

    def __init__(self, game: Native, policy: PolicyLike) -> None:
        super().__init__(game)
        self._policy = policy

    def _distribution(self, state: pyspiel.State, player: int) -> dict[int, float]:
        return self._policy.action_probabilities(self.game.original_state(state))


def for_original(policy: Any) -> Any:
    """Returns a policy for a native game as one for the original. Any other is left as it is."""
    is_native = isinstance(getattr(policy, "game", None), Native)
    return UniversalPolicy(policy.game.original, policy) if is_native else policy


def natively(
    game: pyspiel.Game, policy: PolicyLike | str, max_nodes: int | None = None
) -> tuple[pyspiel.Game, Any]:
    """Returns `native_if_large` of a game, and the policy as one for that game."""
    policy = richer.for_game(policy, game)
    game = native_if_large(game, max_nodes)
    if not isinstance(game, Native) or isinstance(policy, str):
        return game, policy
    if isinstance(policy, UniversalPolicy):
        check_playable(policy.native.game, game)
        return game, policy.native
    if isinstance(getattr(policy, "game", None), Native):
        return game, policy
    if isinstance(batched := players.batched(policy, game.original), players.BlindPolicy):
        return game, type(batched)(game)
    return game, _OfTheOriginal(game, require_policy(policy))


def natively_if_quicker(
    game: pyspiel.Game, policies: Sequence[JointPolicy]
) -> tuple[pyspiel.Game, Sequence[Any]]:
    """Moves a match to the native game, unless a policy would still need the original's states."""
    are_quick = all(isinstance(side, UniversalPolicy | players.BlindPolicy) for side in policies)
    if not (are_quick and has_spots(native_if_large(game))):
        return game, policies
    return native_if_large(game), [natively(game, policy)[1] for policy in policies]

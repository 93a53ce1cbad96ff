"""Policies between a `universal_poker` game and its native game."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext.compiled import native_if_large
from ospiel_ext.games.capabilities import check_playable, has_spots
from ospiel_ext.games.universal.game import Native
from ospiel_ext.policies import players, richer
from ospiel_ext.policies.asking import PolicyLike, require_policy
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batched import Batch, BatchedPolicy, batch_of
from ospiel_ext.trees.information import forgets_the_boards_order


class UniversalPolicy(BatchedPolicy):
    """Answers for the states of a `universal_poker` game, by a policy for its native game."""

    def __init__(self, game: pyspiel.Game, native: PolicyLike) -> None:
        super().__init__(game)
        self.native, self._batched = native, players.batched(native, native.game)
        self.weights = self._batched.weights

    def restricted(self, members: Sequence[int]) -> BatchedPolicy:
        if len(self.weights) == 1:
            return self
        return UniversalPolicy(self.game, self._batched.restricted(members))

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        if has_spots(game := self.native.game):
            return self._batched.probabilities(batch_of(game, batch), player)
        # OpenSpiel's own algorithms also ask about hands that are never dealt.
        table = players.RandomPlay(self.game).probabilities(batch, player)
        states = list(map(game.native_state, batch))
        rows = [row for row, state in enumerate(states) if state is not None]
        table[rows] = self._batched.probabilities([states[row] for row in rows], player)
        return table

    def _tells_more_than_strings(self) -> bool:
        return forgets_the_boards_order(self.game)

    def _arguments(self) -> tuple[Any, ...]:
        return (self.native,)


class _OfTheOriginal(JointPolicy):
    """Answers for a native game's states, by any policy for the original."""

    def __init__(self, game: Native, policy: PolicyLike) -> None:
        super().__init__(game)
        self._policy = policy

    def action_probabilities(self, state: pyspiel.State, player_id: int | None = None) -> Any:
        return self._policy.action_probabilities(self.game.original_state(state))


def for_original(policy: Any) -> Any:
    """Returns a policy for a native game as one for the original; any other is itself."""
    is_native = isinstance(getattr(policy, "game", None), Native)
    return UniversalPolicy(policy.game.original, policy) if is_native else policy


def natively(
    game: pyspiel.Game, policy: PolicyLike | str, max_nodes: int | None = None
) -> tuple[pyspiel.Game, Any]:
    """Returns `native_if_large` of a game, and the policy as one for that."""
    policy = richer.for_game(policy, game)
    game = native_if_large(game, max_nodes)
    if not isinstance(game, Native) or isinstance(policy, str):
        return game, policy
    if isinstance(policy, UniversalPolicy):
        check_playable(policy.native.game, game)
        return game, policy.native
    if isinstance(getattr(policy, "game", None), Native):
        return game, policy
    if isinstance(own := players.batched(policy, game.original), players.BlindPolicy):
        return game, type(own)(game)
    return game, _OfTheOriginal(game, require_policy(policy))


def is_quick_natively(policy: BatchedPolicy) -> bool:
    """Returns whether `natively` gives a policy that needs no state of the original."""
    return isinstance(policy, UniversalPolicy | players.BlindPolicy)

"""The built-in opponents, and the adapter that gives any OpenSpiel policy our contract."""

import abc
from collections.abc import Sequence

import numpy as np
import pyspiel
from open_spiel.python import policy as policies

from ospiel_ext import errors
from ospiel_ext.games.forms import forms_of
from ospiel_ext.policies.asking import PolicyLike, answer_of, require_policy
from ospiel_ext.policies.base import JointPolicy, StateByStatePolicy, check_playable
from ospiel_ext.policies.batches import Batch, batch_size, batches_of
from ospiel_ext.policies.tabular import TablePolicy


class BlindPolicy(JointPolicy):
    """A policy that looks only at which actions are legal."""

    @abc.abstractmethod
    def at(self, actions: Sequence[int]) -> list[float]:
        """Returns the probabilities of these legal actions."""


class RandomPlay(BlindPolicy):
    """Every legal action is equally likely."""

    def at(self, actions: Sequence[int]) -> list[float]:
        return [1 / len(actions)] * len(actions)

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        legal = batches_of(self.game).legal_actions(batch)
        return legal / legal.sum(axis=1, keepdims=True)


class AlwaysCall(BlindPolicy):
    """Checks or calls."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._call = forms_of(game).passive_action
        if self._call is None:
            raise errors.InvalidArgumentError(
                f"always_call plays poker only, not {game}. Use random, or a policy."
            )
        super().__init__(game)

    def at(self, actions: Sequence[int]) -> list[float]:
        return [float(action == self._call) for action in actions]

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        actions = np.full(batch_size(batch), self._call)
        if self.game.num_distinct_actions() == 2:  # As in Kuhn poker, 0 checks and 1 bets or calls.
            faces_a_bet = [
                any(move.action for move in state.full_history() if move.player >= 0)
                for state in batch
            ]
            actions = np.array(faces_a_bet, int)
        return (actions[:, None] == np.arange(self.game.num_distinct_actions())).astype(float)


class AdaptedPolicy(StateByStatePolicy):
    """Asks any OpenSpiel policy about one state at a time, and checks its answers.

    Attributes:
        policy: the policy that is asked.
    """

    def __init__(self, game: pyspiel.Game, policy: PolicyLike) -> None:
        super().__init__(game)
        self.policy = policy

    def _distribution(self, state: pyspiel.State, player: int) -> dict[int, float]:
        return dict(answer_of(self.policy, state, player))

    def _asked(self) -> PolicyLike:
        return self.policy

    def _arguments(self) -> tuple[PolicyLike]:
        return (self.policy,)


OPPONENTS = {"random": RandomPlay, "always_call": AlwaysCall}


def opponent(name: str, game: pyspiel.Game) -> JointPolicy:
    """Returns a built-in opponent."""
    if name.replace("-", "_") not in OPPONENTS:
        raise errors.unknown_name("built-in opponent", name, OPPONENTS)
    return OPPONENTS[name.replace("-", "_")](game)


def batched(policy: PolicyLike | str, game: pyspiel.Game) -> JointPolicy:
    """Returns a policy, or the built-in opponent of this name, as one for a game's batches.

    It raises if the policy is known to be for another game. The game must be turn-based.
    """
    if isinstance(policy, str):
        return opponent(policy, game)
    if type(policy) in (policies.UniformRandomPolicy, pyspiel.UniformPolicy):
        return RandomPlay(game)
    forms = forms_of(game)
    policy = forms.translated(policy)
    if isinstance(policy, TablePolicy):
        # Most tables are checked only by their keys, which games with other parameters may share.
        if forms_of(policy.game).is_abstraction:
            check_playable(policy.game, game)
        policy = forms.batched_table(policy)
    elif isinstance(policy, JointPolicy):
        check_playable(policy.game, game)
    if isinstance(policy, AdaptedPolicy):
        return policy
    if isinstance(policy, JointPolicy) and policy.answers_in_batches:
        return policy
    return AdaptedPolicy(game, require_policy(policy))

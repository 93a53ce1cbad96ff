"""Any policy as one that answers in batches, and the built-in opponents."""

import abc
from collections.abc import Sequence

import numpy as np
import pyspiel
from open_spiel.python import policy as policies

from ospiel_ext import errors
from ospiel_ext.games import betting as bets
from ospiel_ext.games.capabilities import check_playable, has_ranges, is_abstraction, plays_by_class
from ospiel_ext.games.units import is_poker
from ospiel_ext.policies import richer
from ospiel_ext.policies.asking import PolicyLike, checked_row, require_policy
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batched import Batch, BatchedPolicy, batch_size
from ospiel_ext.policies.tabular import TablePolicy, translated
from ospiel_ext.ranges import spots
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.passes import Levels
from ospiel_ext.ranges.rounds import Round
from ospiel_ext.ranges.spots import Spots


class BlindPolicy(BatchedPolicy):
    """A policy that does not look at the cards."""

    decision_seconds = 2e-8

    @abc.abstractmethod
    def at(self, actions: Sequence[int]) -> list[float]:
        """Returns the probabilities of a decision's legal actions, in poker with a call."""

    def on_boards(self, round_: Round, chunk: Chunk) -> Sequence[Levels]:
        levels, (count, hands) = [], chunk.sizes.shape
        for turns, rows in zip(round_.turns, round_.rows, strict=True):
            table = np.array([share for turn in turns for share in self.at(turn.actions)])
            levels.append(tuple(np.tile(table[own, None], (count, 1, hands)) for own in rows))
        return levels


class RandomPlay(BlindPolicy):
    """Every legal action is equally likely."""

    def at(self, actions: Sequence[int]) -> list[float]:
        return [1 / len(actions)] * len(actions)

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        legal = legal_actions(self.game, batch)
        return legal / legal.sum(axis=1, keepdims=True)


class AlwaysCall(BlindPolicy):
    """Checks or calls."""

    def __init__(self, game: pyspiel.Game) -> None:
        if not is_poker(game):
            raise errors.InvalidArgumentError(
                f"always_call plays poker only, not {game}. Use random, or a policy."
            )
        super().__init__(game)

    def at(self, actions: Sequence[int]) -> list[float]:
        return [float(action == bets.CALL) for action in actions]

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        actions = np.full(batch_size(batch), bets.CALL)
        if self.game.num_distinct_actions() == 2:  # As in Kuhn poker: bet only after a bet.
            moves = ([m.action for m in s.full_history() if m.player >= 0] for s in batch)
            actions = np.array([any(earlier) for earlier in moves], int)
        return (actions[:, None] == np.arange(self.game.num_distinct_actions())).astype(float)


class Foreign(BatchedPolicy):
    """Asks any OpenSpiel policy, one state at a time, and checks its answers."""

    is_native = False

    def __init__(self, game: pyspiel.Game, policy: PolicyLike) -> None:
        super().__init__(game)
        self._policy = policy

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        states = spots.to_states(self.game, batch, player) if isinstance(batch, Spots) else batch
        table = np.zeros((len(states), self.game.num_distinct_actions()))
        for row, state in zip(table, states, strict=True):
            actions = state.legal_actions()
            row[actions] = np.maximum(checked_row(self._policy, state, actions), 0)
        return table

    def _arguments(self) -> tuple[PolicyLike]:
        return (self._policy,)


OPPONENTS = {"random": RandomPlay, "always_call": AlwaysCall}


def opponent(name: str, game: pyspiel.Game) -> BatchedPolicy:
    """Returns a built-in opponent."""
    if name.replace("-", "_") not in OPPONENTS:
        raise errors.unknown_name("built-in opponent", name, OPPONENTS)
    return OPPONENTS[name.replace("-", "_")](game)


def batched(policy: PolicyLike | str, game: pyspiel.Game) -> BatchedPolicy:
    """Returns a policy, or the built-in opponent with this name, for a turn-based game."""
    if isinstance(policy, str):
        return opponent(policy, game)
    if type(policy) in (policies.UniformRandomPolicy, pyspiel.UniformPolicy):
        return RandomPlay(game)
    if richer.needs_translation(policy, game):
        return Foreign(game, richer.for_game(policy, game))
    # Any other table is checked by its keys, which games with other parameters may share.
    is_table = isinstance(policy, TablePolicy)
    in_holdem = is_table and any(has_ranges(own) for own in (game, policy.game))
    if in_holdem or (isinstance(policy, JointPolicy) and not is_table):
        check_playable(policy.game, game)
    if type(policy) is TablePolicy and plays_by_class(game):
        return translated(policy)
    return policy if isinstance(policy, BatchedPolicy) else Foreign(game, require_policy(policy))


def legal_actions(game: pyspiel.Game, batch: Batch) -> np.ndarray:
    """Returns [n, distinct actions] which are legal."""
    legal = np.zeros((batch_size(batch), game.num_distinct_actions()), bool)
    if isinstance(batch, Spots):
        betting = spots.betting_of(game.rules, batch.history)
        actions = game.rules.candidates(betting)
        allowed = game.rules.legal_mask(betting, actions)
        if not is_abstraction(game):
            return allowed
        legal[allowed.nonzero()[0], actions[allowed]] = True
    else:
        for row, state in zip(legal, batch, strict=True):
            row[state.legal_actions()] = True
    return legal

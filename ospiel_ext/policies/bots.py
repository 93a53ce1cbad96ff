"""A policy as a `pyspiel.Bot`."""

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.options import check_number
from ospiel_ext.policies.asking import PolicyLike, answer_of, require_policy


class PolicyBot(pyspiel.Bot):
    """Draws each move from a policy."""

    def __init__(self, policy: PolicyLike, player_id: int | None, seed: int) -> None:
        pyspiel.Bot.__init__(self)
        self._policy = policy
        self._player = player_id
        self._rng = np.random.default_rng(seed)

    def restart_at(self, state: pyspiel.State) -> None:
        pass

    def provides_policy(self) -> bool:
        return True

    def get_policy(self, state: pyspiel.State) -> list[tuple[int, float]]:
        player = self._player if state.is_simultaneous_node() else state.current_player()
        if player is None:
            raise errors.InvalidArgumentError(
                "Players move at once here; give the bot a player_id."
            )
        if player < 0 or not state.legal_actions(player):
            return []
        return list(answer_of(self._policy, state, player).items())

    def step_with_policy(self, state: pyspiel.State) -> tuple[list[tuple[int, float]], int]:
        if not (moves := self.get_policy(state)):
            return [], pyspiel.INVALID_ACTION
        chances = np.maximum([chance for _, chance in moves], 0)
        return moves, moves[self._rng.choice(len(moves), p=chances / chances.sum())][0]

    def step(self, state: pyspiel.State) -> int:
        return self.step_with_policy(state)[1]


def make_bot(policy: PolicyLike, player_id: int | None = None, seed: int = 0) -> pyspiel.Bot:
    """Returns a bot that plays any OpenSpiel policy.

    Args:
        policy: Python or C++.
        player_id: the bot's seat; needed only where players move at the same time.
        seed: the same seed gives the same moves.

    Returns:
        A bot for OpenSpiel's own loops, such as `pyspiel.evaluate_bots`.
    """
    return PolicyBot(require_policy(policy), player_id, check_number("seed", seed, int, low=0))

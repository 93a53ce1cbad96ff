"""A policy for a menu of bets, playing the same game with more sizes.

The policy is asked state by state, so it can be of any kind. Tables for this package's preflop and
flop games have a quicker way in `translated.py`.
"""

import collections
from typing import Any

import pyspiel

from ospiel_ext.games.base import CHANCE
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games.capabilities import has_richer_betting, is_playable, plays_by_class
from ospiel_ext.poker.games.universal.recognition import native_game
from ospiel_ext.poker.policies.translated import translated
from ospiel_ext.poker.policies.translation import LEAST_PROBABILITY, Translation
from ospiel_ext.poker.ranges.rounds import History
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.base import StateByStatePolicy
from ospiel_ext.policies.tabular import TablePolicy


class RicherGamePolicy(StateByStatePolicy):
    """Reads the opponent's bets as bets of the menu, and plays the policy's answers to those.

    It is the exact mixture over the readings, given the policy's own moves so far.
    """

    def __init__(self, game: pyspiel.Game, policy: PolicyLike) -> None:
        super().__init__(game)
        self.own_game = policy.game
        self._policy = policy
        menu_rules, real_rules = ((native_game(x) or x).rules for x in (policy.game, game))
        self._translation = Translation(menu_rules, by_menu=False, real_rules=real_rules)

    def _distribution(self, state: pyspiel.State, player: int) -> dict[int, float]:
        moves = state.full_history()
        cards = [move.action for move in moves if move.player == CHANCE]
        history = tuple(move.action for move in moves if move.player != CHANCE)
        real, readings = self._translation.readings(history, player)
        weights: dict[int, float] = collections.defaultdict(float)
        for node, weight, earlier in readings:
            for decision, index in earlier if len(readings) > 1 else ():
                weight *= self._row(cards, decision.history)[index] + LEAST_PROBABILITY
            if not self._translation.is_in_step(node.betting, real):
                weights[bets.CALL] += weight
                continue
            actions = self._translation.moves(node.betting, real)
            for action, probability in zip(actions, self._row(cards, node.history), strict=True):
                weights[action] += weight * probability
        # The fallback to a call is reached only after a move that the policy never makes.
        if not (total := sum(weights.values())):
            weights[bets.CALL] = total = 1.0
        return {action: weights[action] / total for action in state.legal_actions()}

    def _row(self, cards: list[int], history: History) -> list[float]:
        """Returns the policy's probabilities for these cards, after betting in its own game."""
        state = self.own_game.new_initial_state()
        deck = iter(cards)
        for action in [*history, None]:
            while state.is_chance_node():
                state.apply_action(next(deck))
            if action is not None:
                state.apply_action(action)
        answer = self._policy.action_probabilities(state)
        return [answer.get(action, 0.0) for action in state.legal_actions()]

    def _arguments(self) -> tuple[Any, ...]:
        return (self._policy,)


def needs_translation(policy: object, game: pyspiel.Game) -> bool:
    """Returns whether a policy can play the game only as a `RicherGamePolicy`."""
    own_game = getattr(policy, "game", None)
    if own_game is game or not isinstance(own_game, pyspiel.Game):
        return False
    return has_richer_betting(game, own_game) and not is_playable(own_game, game)


def for_game(policy: Any, game: pyspiel.Game) -> Any:
    """Returns a policy for a menu as one for a game with more sizes, and any other as it is."""
    if not needs_translation(policy, game):
        is_preflop_table = type(policy) is TablePolicy and plays_by_class(policy.game)
        has_other_rules = is_preflop_table and getattr(game, "rules", None) != policy.game.rules
        return translated(policy) if has_other_rules else policy
    # The policy keeps the latest one, since a bot asks it one state at a time.
    latest = vars(policy).get("_in_richer_game")
    if latest is None or str(latest.game) != str(game):
        latest = vars(policy)["_in_richer_game"] = RicherGamePolicy(game, policy)
    return latest

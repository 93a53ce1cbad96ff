"""Finds the faults of a game that show only in play, and names the function that has each one."""

import functools
import math

import numpy as np

from ospiel_ext import errors
from ospiel_ext.envs.numpy_envs import rows_of
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.jax_games import stepping
from ospiel_ext.jax_games.checked import CheckedRules, Situation
from ospiel_ext.policies.batches import draw_actions
from ospiel_ext.trees.tree import Floats, Ints

MOST_CHANCE_EVENTS = 10_000  # in one game
_MOST_TRIALS = 1024
_TRIAL_DECISIONS = 30_000  # A game that can be long has fewer trials.
_NUM_GROUPS = 4
_TOLERANCE = 1e-5  # as a share of the largest return


def moves_of(rules: CheckedRules, situations: Situation) -> Floats:
    """Checks a batch, and returns [n, moves] each outcome's chance, or 1 for a legal action."""
    game = rules.game
    players = situations.player
    decides = (players >= 0) & (players < game.num_players)
    if not (is_known := decides | (players == CHANCE) | (players == TERMINAL)).all():
        raise rules.fault(
            "player",
            f"must return CHANCE, TERMINAL or a player below num_players={game.num_players}, not "
            f"{players[is_known.argmin()]}",
        )
    if not situations.legal[decides].any(axis=1).all():
        raise rules.fault("legal", "marks no action at a state where a player is to move")
    _check_returns(rules, situations.returns[players == TERMINAL])
    moves = np.zeros((len(players), max(game.num_actions, rules.num_outcomes)))
    moves[decides, : game.num_actions] = situations.legal[decides]
    chances = stepping.checked_chances(rules, situations.chances[players == CHANCE])
    moves[players == CHANCE, : rules.num_outcomes] = chances
    return moves


def check_lengths(rules: CheckedRules, num_decisions: Ints, depth: int) -> None:
    """Raises if any of some histories of one depth is longer than a game may be."""
    most = rules.game.max_length
    if (num_decisions > most).any():
        raise rules.fault("max_length", f"is {most}, but some games have more decisions. Raise it")
    if (depth - num_decisions > MOST_CHANCE_EVENTS).any():
        raise rules.fault(
            "player",
            f"lets chance move over {MOST_CHANCE_EVENTS:,} times in one game. End it sooner",
        )


class KnownStates:
    """Numbers each player's information states as they are met, and checks that they are sound.

    Attributes:
        legal: for each player, [I, A] each state's legal actions.
    """

    def __init__(self, rules: CheckedRules) -> None:
        self._rules = rules
        players = range(rules.game.num_players)
        self._numbers: list[dict[bytes, int]] = [{} for _ in players]
        self._parents = [np.zeros(0, np.int64) for _ in players]
        self.legal = [np.zeros((0, rules.game.num_actions), bool) for _ in players]

    def keys(self, player: int) -> Ints:
        """Returns [I, K] a player's keys, in the order of their numbers."""
        like = self._rules.shapes.key
        return np.frombuffer(b"".join(self._numbers[player]), like.dtype).reshape(-1, like.size)

    def numbers(self, player: int, decisions: Situation, parents: Ints) -> Ints:
        """Returns [n] the numbers of a player's decisions.

        `parents` identifies the player's previous information state and action at each of them.
        """
        keys = np.ascontiguousarray(decisions.key)
        whole_keys = keys.view(f"V{keys.shape[1] * keys.itemsize}")[:, 0]
        distinct, first, inverse = np.unique(whole_keys, return_index=True, return_inverse=True)
        known = self._numbers[player]
        num_old = len(known)
        numbers = np.array([known.setdefault(key, len(known)) for key in distinct.tolist()], int)
        new = first[numbers >= num_old]
        self.legal[player] = np.concatenate([self.legal[player], decisions.legal[new]])
        self._parents[player] = np.concatenate([self._parents[player], parents[new]])
        numbers = numbers[inverse]
        if (forgets := self._parents[player][numbers] != parents).any():
            raise errors.ImperfectRecallError(
                f"{type(self._rules.game).__name__}.key forgets: player {player} reaches the key "
                f"{keys[forgets.argmax()].tolist()} after different keys or actions of their own. "
                "Keep all that the player has seen and done in the key."
            )
        if (differs := (self.legal[player][numbers] != decisions.legal).any(axis=1)).any():
            raise self._rules.fault(
                "legal",
                f"gives player {player} two sets of actions at the key "
                f"{keys[differs.argmax()].tolist()}. Let it depend only on what is in the key",
            )
        return numbers


@functools.cache
def try_out(rules: CheckedRules) -> float:
    """Plays the same random games every time, and raises at any fault that they show.

    Returns:
        An estimate of the number of terminals. It is the least of four unbiased ones, so the chance
        that it is 100 times too large is under 1e-8.
    """
    rng = np.random.default_rng(0)
    in_a_group = min(_MOST_TRIALS, _TRIAL_DECISIONS // rules.game.max_length) // _NUM_GROUPS
    count = _NUM_GROUPS * max(1, in_a_group)
    known = KnownStates(rules)
    tensors: dict[tuple[int, int], int] = {}
    situations = stepping.first_situations(rules, count)
    parents = np.full((rules.game.num_players, count), -1)
    num_decisions = np.zeros(count, int)
    log_terminals = np.zeros(count)
    depth = 0
    while (possible := moves_of(rules, situations) > 0).any():
        depth += 1
        is_live = possible.any(axis=1)
        actions = np.where(is_live, draw_actions(possible, rng.random(count)), -1)
        log_terminals += np.log(np.maximum(possible.sum(axis=1), 1))
        num_decisions += situations.player >= 0
        check_lengths(rules, num_decisions[is_live], depth)
        for player in np.unique(situations.player[situations.player >= 0]).tolist():
            games = np.flatnonzero(situations.player == player)
            decisions = rows_of(situations, games)
            numbers = known.numbers(player, decisions, parents[player, games])
            parents[player, games] = numbers * rules.game.num_actions + actions[games]
            _check_tensors(rules, tensors, player, numbers, decisions)
        situations = stepping.advanced(rules, situations.state, actions)
    terminals = np.exp(np.minimum(log_terminals, math.log(1e100)))
    return float(terminals.reshape(_NUM_GROUPS, -1).mean(axis=1).min())


def _check_tensors(
    rules: CheckedRules,
    seen: dict[tuple[int, int], int],
    player: int,
    numbers: Ints,
    decisions: Situation,
) -> None:
    tensors = stepping.tensors(rules, decisions.state, player)
    if not np.isfinite(tensors).all():
        raise rules.fault("tensor", "returns numbers that are not finite")
    for number, tensor, key in zip(numbers.tolist(), tensors + 0.0, decisions.key, strict=True):
        digest = hash(tensor.tobytes())
        if seen.setdefault((player, number), digest) != digest:
            raise rules.fault(
                "tensor",
                f"gives player {player} two results at the key {key.tolist()}, so it shows "
                "something that the key lacks. Give the two functions the same knowledge",
            )


def _check_returns(rules: CheckedRules, returns: Floats) -> None:
    game = rules.game
    slack = _TOLERANCE * max(abs(game.min_return), abs(game.max_return))
    is_within = ((returns >= game.min_return - slack) & (returns <= game.max_return + slack)).all(1)
    if not is_within.all():
        raise rules.fault(
            "returns",
            f"gives {returns[is_within.argmin()].tolist()}, which is not within min_return="
            f"{game.min_return} and max_return={game.max_return}. Correct it, or widen those",
        )
    if game.return_sum is None:
        return
    if (is_off := abs(returns.sum(axis=1) - game.return_sum) > slack).any():
        raise rules.fault(
            "returns",
            f"gives {returns[is_off.argmax()].tolist()}, whose sum is not return_sum="
            f"{game.return_sum}. Correct it, or set return_sum = None",
        )

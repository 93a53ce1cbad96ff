"""The best lower bound on exploitability that a game, a policy and a budget allow."""

import functools

import pyspiel

from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core import limits
from ospiel_ext.evaluation import flop_samples
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.exploitability import score
from ospiel_ext.evaluation.learned.response import learned_bound
from ospiel_ext.evaluation.local_best_response import local_best_response
from ospiel_ext.games.capabilities import (
    has_preflop_equities,
    has_ranges,
    has_spots,
    is_abstraction,
    is_subgame,
    plays_by_class,
    plays_on_boards,
)
from ospiel_ext.games.units import big_blind
from ospiel_ext.games.universal.recognition import original_game
from ospiel_ext.options import check_number
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.batched import BatchedPolicy
from ospiel_ext.policies.universal import natively
from ospiel_ext.ranges import sizes
from ospiel_ext.trees.loading import turn_based

_SECONDS_A_GAME = 8e-4  # Flops are scored for this long, at their nominal cost, for each game.


def exploitability_bound(
    game: pyspiel.Game,
    policy: PolicyLike | str,
    num_games: int = 100_000,
    seed: int = 0,
    *,
    seconds: float | None = None,
    episodes: int | None = None,
    max_nodes: int = limits.DEFAULT_MAX_NODES,
) -> Estimate:
    """Returns a lower bound on exploitability: what the best response that we can find wins.

    In a game that can be enumerated, that is the exact exploitability, with no error. On the flop
    it is a best response on a sample of flops. Where hold'em has too many bets for that, it is a
    local best response or, if that wins more, a best response with a menu of bets. In any other
    game, or if `seconds` or `episodes` is given, a response is trained and then plays fresh games.
    A small or negative bound does not show that a policy is good.

    Args:
        game: any game with explicit chance. To train a response it needs tensors.
        policy: as for `match`.
        num_games: the games that a local or a trained response plays, rounded up to whole groups.
            The sample of flops grows with it; the default allows it about a minute.
        seed: on a CPU the same seed gives the same result, unless `seconds` ends the training.
        seconds: train a response for this long, setting up and compiling included.
        episodes: train it on this many episodes. By default, about a minute's worth.
        max_nodes: the most histories to enumerate.

    Returns:
        The bound's `mean`, `stderr`, 95% `interval` and `mbb_per_game`, with the `num_games` or
        `num_flops` that it rests on.
    """
    game = turn_based(game)
    check_number("num_games", num_games, int, 1, 10**9)
    check_number("seed", seed, int, 0, 2**64 - 1)
    check_number("max_nodes", max_nodes, int, 1, 2**31 - 1)
    game, policy = natively(game, policy, max_nodes)
    own = players.batched(policy, game)
    learned = functools.partial(learned_bound, game, policy, num_games, seed, max_nodes)
    if (seconds, episodes) != (None, None):
        return learned(seconds, episodes)
    if is_subgame(game):
        return _exact(game, own if own.is_native else policy, max_nodes)
    is_our_holdem = has_ranges(game) and original_game(game) is game
    if not (is_our_holdem or has_preflop_equities(game)):
        if (sampled := _on_flops(game, own, num_games, seed)) is not None:
            return sampled
        if compile_if_small(game, max_nodes) is None:
            return learned(None, None)
        return _exact(game, own if own.is_native else policy, max_nodes)
    small = min(max_nodes, limits.OPTIONAL_MAX_NODES)
    if own.is_native and plays_by_class(game) and compile_if_small(game, small):
        return _exact(game, own, max_nodes)
    if (sampled := _on_flops(game, own, num_games, seed)) is not None:
        return sampled
    assert has_spots(game)
    bounds = [local_best_response(game, own, num_games, seed)]
    if is_abstraction(own.game) and not is_abstraction(game):
        # What a responder wins with a menu, it can win in the full game.
        richer = _on_flops(own.game.with_more_sizes(), own, num_games, seed)
        bounds += filter(None, [richer or _on_flops(own.game, own, num_games, seed)])
    return max(bounds, key=lambda bound: bound.interval[0])


def _exact(game: pyspiel.Game, policy: PolicyLike, max_nodes: int) -> Estimate:
    value = score(game, policy, max_nodes).nash_conv / game.num_players()
    return Estimate(value, 0.0, (value, value), 0, big_blind(game), is_lower_bound=True)


def _on_flops(
    game: pyspiel.Game, policy: BatchedPolicy, num_games: int, seed: int
) -> Estimate | None:
    """The bound from a sample of flops; None unless enough of them can be afforded."""
    if not (policy.is_native and plays_on_boards(game)):
        return None
    if sizes.num_nodes(game) > limits.DEFAULT_MAX_NODES:
        return None
    cost = flop_samples.nominal_cost(game, policy)
    count = int((num_games * _SECONDS_A_GAME - cost.before_flop) / max(cost.per_flop, 1e-9))
    if count < flop_samples.LEAST_FLOPS:
        return None
    return flop_samples.sample(game, policy, seed, count).lower_bound()

"""Bounds on exploitability, for games that are too large to score exactly."""

import importlib
import math
import time

import pyspiel

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.exploitability import score
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import check_number
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.trees.compiled import compile_if_small
from ospiel_ext.trees.loading import turn_based

LEAST_FLOPS = 16  # A smaller sample says too little about its own error.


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
    """Returns a lower bound on exploitability: the winnings of the best response that we can find.

    In a game that can be enumerated, that is the exact exploitability, with no error. On the flop
    it is a best response on a sample of flops. With every bet size, that response has a menu of
    sizes, and the policy's own sizes are sampled. In other hold'em it is a local best response. In
    any other game, or if `seconds` or `episodes` is given, a response is trained and then plays
    fresh games.
    A small or negative bound does not show that a policy is good.

    Args:
        game: any game with explicit chance. To train a response it needs tensors.
        policy: as for `match`.
        num_games: the games that a local or a trained response plays, rounded up to whole groups.
            The sample of flops grows with it; the default allows it about a minute, or five
            in the game with every size.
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
    game, policy = forms_of(game).resolve(policy, max_nodes)
    batched = players.batched(policy, game)
    if seconds is None and episodes is None:
        bound = forms_of(game).exploitability_bound(batched, num_games, seed, max_nodes)
        if bound is not None:
            return bound
        is_factored = batched.answers_in_batches and forms_of(game).factored(max_nodes)
        if is_factored or compile_if_small(game, max_nodes) is not None:
            return exact_bound(game, batched, max_nodes)
    learned = importlib.import_module("ospiel_ext.evaluation.learned_response")  # It imports Flax.
    return learned.learned_bound(game, batched, num_games, seed, max_nodes, seconds, episodes)


def exact_bound(game: pyspiel.Game, policy: PolicyLike, max_nodes: int) -> Estimate:
    """Returns the exact exploitability, as a bound without error."""
    value = score(game, policy, max_nodes).nash_conv / game.num_players()
    return Estimate(value, 0.0, (value, value), 0, forms_of(game).big_blind, is_lower_bound=True)


def exploitability_interval(
    game: pyspiel.Game,
    policy: PolicyLike | str,
    seconds: float = 45.0,
    *,
    num_flops: int | None = None,
    seed: int = 0,
    max_nodes: int | None = None,
) -> Estimate:
    """Estimates exploitability in hold'em on the flop, from as many flops as there is time for.

    Args:
        game: as for `exploitability`.
        policy: one of ours, or "random" or "always_call".
        seconds: the wall-clock time, compiling included. At least 16 flops are always scored.
        num_flops: score exactly this many, however long it takes. All 1,755 give the exact score.
        seed: on a CPU the same seed and number of flops give the same result.
        max_nodes: as for `exploitability`.

    Returns:
        The estimate's `mean`, `mbb_per_game`, 95% `interval` and `num_flops`.
    """
    deadline = time.monotonic() + check_number("seconds", seconds, float, low=0)
    if num_flops is not None:
        check_number("num_flops", num_flops, int, low=LEAST_FLOPS)
        deadline = math.inf
    if max_nodes is not None:
        check_number("max_nodes", max_nodes, int, low=1)
    check_number("seed", seed, int, 0, 2**64 - 1)
    game, played = forms_of(game).resolve(policy)
    on_ranges = forms_of(game).range_evaluator()
    estimate = None
    if on_ranges is not None:
        estimate = on_ranges.interval(played, deadline, num_flops, seed, max_nodes)
    if estimate is None:
        raise errors.UnsupportedGameError(
            "An interval is for this package's policies in hold'em that ends on the flop, not for "
            f"a {type(policy).__name__} in {game}. Use `exploitability`, or `exploitability_bound`."
        )
    return estimate

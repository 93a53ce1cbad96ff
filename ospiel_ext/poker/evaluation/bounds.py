"""The best lower bound on exploitability that hold'em allows without training a response."""

import pyspiel

from ospiel_ext.core import limits
from ospiel_ext.evaluation.bounds import exact_bound
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.poker.evaluation import flop_samples, sampled_sizes
from ospiel_ext.poker.evaluation.local_best_response import local_best_response
from ospiel_ext.poker.evaluation.sampled_sizes import Plan
from ospiel_ext.poker.games.capabilities import (
    has_preflop_equities,
    has_ranges,
    has_spots,
    is_abstraction,
    is_subgame,
    plays_by_class,
    plays_on_boards,
)
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.games.universal.recognition import original_game
from ospiel_ext.poker.ranges import cards, sizes
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.players import BlindPolicy
from ospiel_ext.trees.compiled import compile_if_small

# The time for scoring flops is the user's `num_games` times this, counted at the flops' nominal
# cost.
_SECONDS_PER_GAME = 8e-4
_SECONDS_WITH_ANY_SIZE = 6e-3  # the same where sizes are sampled too, which needs more flops


def holdem_bound(
    game: pyspiel.Game, policy: JointPolicy, num_games: int, seed: int, max_nodes: int
) -> Estimate | None:
    """Returns the bound, or None if the game has no better method than any other game has."""
    if is_subgame(game):
        return exact_bound(game, policy, max_nodes)
    is_by_class = policy.answers_in_batches and plays_by_class(game)
    if is_by_class and compile_if_small(game, min(max_nodes, limits.OPTIONAL_MAX_NODES)):
        return exact_bound(game, policy, max_nodes)
    bounds = []
    if (plan := _plan_for_any_size(game, policy, num_games)) is not None:
        assert has_spots(game)
        bounds.append(sampled_sizes.lower_bound(game, policy, plan, seed))
        if plan.richness is not sampled_sizes.LEAN:
            return bounds[0]
    elif (sampled := _on_flops(game, policy, num_games, seed)) is not None:
        return sampled
    is_our_holdem = has_ranges(game) and original_game(game) is game
    if not (is_our_holdem or has_preflop_equities(game)):
        return None
    assert has_spots(game)
    bounds.append(local_best_response(game, policy, num_games, seed))
    if plan is None and is_abstraction(policy.game) and not is_abstraction(game):
        # What a responder wins with a menu of bets, it can also win in the full game.
        with_a_menu = _on_flops(policy.game.with_more_sizes(), policy, num_games, seed)
        with_a_menu = with_a_menu or _on_flops(policy.game, policy, num_games, seed)
        if with_a_menu is not None:
            bounds.append(with_a_menu)
    return max(bounds, key=lambda bound: bound.interval[0])


def _plan_for_any_size(game: pyspiel.Game, policy: JointPolicy, num_games: int) -> Plan | None:
    """Returns the plan for sampling the policy's sizes, unless another method is better."""
    # Against a policy that ignores its cards, a local best response is strong and far quicker.
    if not sampled_sizes.applies(game, policy) or isinstance(policy, BlindPolicy):
        return None
    if _affordable_flops(game, policy, num_games) >= len(cards.boards_of(game).streets[1]):
        return None
    return sampled_sizes.affordable_plan(game, policy, num_games * _SECONDS_WITH_ANY_SIZE)


def _on_flops(
    game: pyspiel.Game, policy: JointPolicy, num_games: int, seed: int
) -> Estimate | None:
    """Returns the bound from a sample of flops, or None unless enough of them can be afforded."""
    if not (policy.answers_in_batches and plays_on_boards(game)):
        return None
    count = _affordable_flops(game, policy, num_games)
    if count < flop_samples.LEAST_FLOPS:
        return None
    return flop_samples.sample(game, policy, seed, count).lower_bound()


def _affordable_flops(game: Holdem, policy: JointPolicy, num_games: int) -> int:
    """Returns on how many flops there is time to respond in the game's whole betting tree."""
    if sizes.num_nodes(game) > limits.DEFAULT_MAX_NODES:
        return 0
    cost = flop_samples.nominal_cost(game, policy)
    return int((num_games * _SECONDS_PER_GAME - cost.before_flop) / max(cost.per_flop, 1e-9))

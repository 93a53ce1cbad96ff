"""Makes the solver of a new run, and chooses its algorithm if none is named."""

import math
import sys
from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms import registry
from ospiel_ext.algorithms.budget import Budget
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.compiled import compile_game, native_if_large
from ospiel_ext.core import limits
from ospiel_ext.envs.host_cost import host_cost
from ospiel_ext.games.base import Game
from ospiel_ext.games.capabilities import has_range_form, has_ranges, has_spots, is_subgame
from ospiel_ext.games.identity import simultaneous_original
from ospiel_ext.games.units import big_blind, is_poker
from ospiel_ext.games.universal.recognition import native_game
from ospiel_ext.inspection import TENSORS, provided
from ospiel_ext.options import Values
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.walk import estimate_nodes

_LEAST_WALK_SECONDS = 5  # A walk as short as this is made, whatever the time limit.
# In poker, pdcfr_plus overtakes dcfr_plus at about this many iterations, and big blinds.
_LONG_RUN, _TIGHT_TARGET = 10_000, 1e-5
_TINY_GAME = 5000  # In a game of fewer histories it leads almost at once.
_NODE_SECONDS = 5e-9  # about what an iteration takes for each history


def new_solver(
    game: pyspiel.Game,
    name: str | None,
    general: Values,
    chosen: Values,
    budget: Budget,
    is_told: bool,
) -> Solver:
    """Returns the solver of a new run. A choice that may surprise is always told.

    Args:
        game: the game.
        name: the algorithm, or None for the best one for the game and the budget.
        general: the arguments that every solver takes, such as the seed.
        chosen: the options that the user gave.
        budget: the run's limits.
        is_told: whether to say what is being solved, and why with this algorithm.
    """

    def start(name: str, reason: str, is_told: bool, **more: Any) -> Solver:
        solver_class = registry.solver_class(name)
        if (
            budget.iterations
            and hasattr(solver_class.Config, "horizon")
            and "horizon" not in chosen
        ):
            more["horizon"] = budget.iterations
        if is_told:
            print(f"Solving {game} with {name}{reason}.", file=sys.stderr, flush=True)
        return solver_class(game, **general, **chosen, **more)

    if name and _can_sample(name) and not chosen and _is_too_slow_to_walk(game, budget):
        reason = ", with max_nodes=1, as enumerating it would take longer than --seconds"
        return start(name, reason, True, max_nodes=1)
    if name is not None:
        return start(name, "", is_told)
    try:
        table, why = best_exact_method(game, budget, chosen.get("max_nodes"))
        return start(table, f", if it fits in a table: {why}", is_told)
    except errors.GameTooLargeError:
        if not _may_sample_instead(game, chosen, budget):
            raise
        sampler, why = best_sampling_method(game)
        return start(sampler, f", as it is too large for a table: {why}", True)


def best_exact_method(
    game: pyspiel.Game, budget: Budget, max_nodes: int | None = None
) -> tuple[str, str]:
    """Returns the full-width rule for a game and a budget, and why. See docs/results.md."""
    if not is_poker(game):
        return "pdcfr_plus", "it is the fastest that we have measured outside poker"
    if has_range_form(game := native_if_large(game, max_nodes)):
        return "dcfr_plus", "it is the fastest that we have measured on ranges"
    compiled = compile_game(game, max_nodes)
    if compiled.enumerated_tree is not None and compiled.num_nodes < _TINY_GAME:
        return "pdcfr_plus", "it is the fastest that we have measured in the smallest poker games"
    iterations = math.inf if budget.iterations is None else budget.iterations
    if budget.seconds is not None:  # A count stands for the clock, so that the choice repeats.
        iterations = min(iterations, budget.seconds / (_NODE_SECONDS * compiled.num_nodes))
    target = budget.target_exploitability or 0
    if iterations >= _LONG_RUN and target < _TIGHT_TARGET * (big_blind(game) or 1):
        return "pdcfr_plus", "it is the fastest that we have measured to a high precision"
    return "dcfr_plus", "it is the fastest that we have measured in poker at this budget"


def best_sampling_method(game: pyspiel.Game) -> tuple[str, str]:
    """Returns the method for a game that is too large for a table, and why."""
    game = native_game(game) or game
    if has_spots(game) and game.first_sized_action() is not None:
        return "continuous_deep_cfr", "it learns the sizes of bets, with no menu"
    if has_ranges(game):
        return "deep_cfr", "it is the strongest method with networks on a menu of bets"
    return "nfsp", "it needs only whole episodes, whatever their length"


def _may_sample_instead(game: pyspiel.Game, chosen: Values, budget: Budget) -> bool:
    """Whether networks could do the job. A spot, a target and locks all ask for an exact result."""
    is_exact_job = (
        is_subgame(native_game(game) or game)
        or budget.target_exploitability is not None
        or bool(chosen.keys() & {"locks", "warm_start"})
    )
    return not is_exact_job and provided(turn_based(game), *TENSORS) is not None


def _can_sample(name: str) -> bool:
    return hasattr(registry.solver_class(name).Config, "native")  # which goes with networks


def _is_too_slow_to_walk(game: pyspiel.Game, budget: Budget) -> bool:
    """Whether a user's Python game would be enumerated, and that alone would pass the limit."""
    if budget.seconds is None or budget.target_exploitability is not None:
        return False
    original = simultaneous_original(game := turn_based(game))
    if isinstance(original, Game) or not hasattr(original, "make_py_observer"):
        return False
    most = limits.DEFAULT_MAX_NODES
    nodes = estimate_nodes(game, most)
    seconds = nodes * host_cost(game).decision
    return nodes <= most and seconds > max(budget.seconds, _LEAST_WALK_SECONDS)

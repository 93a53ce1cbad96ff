"""Makes the solver of a new run, and chooses its algorithm if none is named."""

import sys

import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms import registry
from ospiel_ext.algorithms.budget import Budget
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.core import limits
from ospiel_ext.envs.host_cost import host_cost
from ospiel_ext.games.base import Game
from ospiel_ext.games.identity import simultaneous_original
from ospiel_ext.inspection import TENSORS, provided
from ospiel_ext.options import Values
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.walk import estimate_nodes

_LEAST_WALK_SECONDS = 5  # A walk as short as this is made, whatever the time limit.


def new_solver(
    game: pyspiel.Game, name: str | None, seed: int, chosen: Values, budget: Budget, is_told: bool
) -> Solver:
    """Returns the solver with the `chosen` options. A choice that may surprise is always told."""

    def start(name: str, reason: str, is_told: bool, **more: object) -> Solver:
        solver_class = registry.solver_class(name)
        if (
            budget.iterations
            and hasattr(solver_class.Config, "horizon")
            and "horizon" not in chosen
        ):
            more["horizon"] = budget.iterations
        if is_told:
            print(f"Solving {game} with {name}{reason}.", file=sys.stderr, flush=True)
        return solver_class(game, seed=seed, **chosen, **more)

    if name and _can_sample(name) and not chosen and _is_too_slow_to_walk(game, budget):
        reason = ", with max_nodes=1, as enumerating it would take longer than --seconds"
        return start(name, reason, True, max_nodes=1)
    if name is not None:
        return start(name, "", is_told)
    (table, why), (sampler, why_else) = registry.default_algorithms(game)
    try:
        return start(table, f", if it fits in a table: {why}", is_told)
    except errors.GameTooLargeError:
        if not provided(turn_based(game), *TENSORS):
            raise
        return start(sampler, f", as it is too large for a table: {why_else}", True)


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
